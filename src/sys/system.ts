import type { LockHolder, LockInfo, LockMode, Range } from "../range.ts";
import type { Steps } from "../steps.ts";

/** A name in the file system. */
export interface FilePath {
  /** As the user gave it; errors show this. */
  readonly path: string;
  /** What system calls get, so that a later `chdir` changes nothing. */
  readonly absolute: string;
}

export interface Access {
  readonly read: boolean;
  readonly write: boolean;
  /** Every write goes to the end of the file. Implies `write`. */
  readonly append: boolean;
}

export interface OpenRequest extends Access {
  /** `"new"` is the kernel's exclusive create, which follows no link. */
  readonly create: "never" | "ifMissing" | "new";
  readonly mode: number;
  /** Another file is about to take its name, which this thread has reserved. */
  readonly toBeReplaced?: boolean;
  /** The file that a new one is to replace. Windows encrypts it if that is. */
  readonly replaces?: Descriptor;
}

/** An open file. */
export interface Descriptor extends Access {
  readonly fd: number;
  /** For errors. */
  readonly path: string;
  /** Set below the seam, where it is no local disk. Ask `fileSystemOf`. */
  fileSystem?: FileSystem;
  /** What stands in for its range locks. See whole_locks.ts. */
  readonly locks?: KernelLocks;
}

export interface KernelLocks
  extends Pick<System, "lock" | "unlock" | "findLock" | "watchLock"> {
  /** Frees what closing the descriptor would not. */
  close?(): void;
}

export interface Status {
  /** Equal for two names or descriptors of one file: device and inode. */
  readonly id: string;
  /** Other files have that id too, so only the kernel can tell whose locks meet. */
  readonly sharesId?: boolean;
  readonly kind: "file" | "directory" | "other";
  /** How many names it has: 0 once it is deleted. */
  readonly links: number;
  readonly size: number;
  /** Permission bits. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** The time of the last write, in nanoseconds since 1970. */
  readonly modified: bigint;
}

/**
 * The part of a file's lock space that a range counts from: its real bytes, or
 * their mirror at offset 2^62, where waiters announce themselves.
 */
export type Area = "data" | "gate";

export interface KernelLock extends LockInfo {
  /** Known to belong to a program that does not look at the gate. */
  readonly foreign: boolean;
  /** Only a classic lock has one. */
  readonly pid?: number;
}

/** A write that runs on another thread. */
export interface BackgroundWrite {
  /**
   * Resolves, and never rejects, once `finish` would not block. It gives the
   * milliseconds that the system call itself took, if those are known.
   */
  readonly ready: Promise<number | void>;
  /** Blocks until the write is over. Gives its count, or throws its error. */
  finish(): number;
}

/** The far end of a network mount, which may leave a call unanswered for long. */
export interface Server {
  /** A system call as steps whose asynchronous form leaves the thread. */
  steps(name: string, args: readonly unknown[]): Steps<unknown> | undefined;
  /** For how many milliseconds it has owed this thread an answer. */
  readonly silence: number;
  /** Waits until all calls so far are answered. */
  settling(): Steps<void>;
}

/** What a file system can do. Code asks this, and never for a type. */
export interface FileSystem {
  /**
   * Other machines change it, and this one caches names and sizes. `open`, `stat`
   * and `fstat` get past the cache, but no watcher hears of those changes.
   */
  readonly caches: boolean;
  /** A lock makes the reads and writes of others fail, with `EBUSY`. */
  readonly enforcesLocks: boolean;
  /**
   * `rename` over an open file never leaves its name missing. Where it does, the
   * name has to be reserved first; `open` and `stat` then wait for it to be back.
   */
  readonly replacesOpenFile: boolean;
  /** A name's id changes when another file takes it, and only then. */
  readonly stableIds: boolean;
  /**
   * Present where calls may stall. There `unlock` and `close` may return before
   * the server has answered, though this thread's later calls come after them.
   */
  readonly server: Server | undefined;
}

/**
 * Every system call that the module makes. This is the one seam: each platform
 * implements it, and tests wrap it to inject failures.
 *
 * Failures are thrown as `SystemError` or `UnsupportedError`. Interrupted calls
 * are retried below the seam; reads and writes may be short. Optional members
 * are fast paths, and everything works without them.
 */
export interface System {
  /** Not a call: it is answered from memory. Ask through `fileSystemOf`. */
  fileSystem?(place: FilePath | Descriptor): FileSystem;

  /** Never truncates, and never blocks on a FIFO. */
  open(filePath: FilePath, request: OpenRequest): Descriptor;
  /** Describes a `node:fs` descriptor that someone else opened and closes. */
  borrow(fd: number, path: string): Descriptor;
  close(file: Descriptor): void;
  /** How many descriptors the process may have open, where that is limited. */
  descriptorLimit?(): number;
  fstat(file: Descriptor): Status;

  /**
   * Raises this descriptor's lock on a non-empty range to `mode`, all or
   * nothing, and gives `false` if another descriptor is in the way. The range
   * may overlap what the descriptor holds, but a shared one never overlaps its
   * exclusive bytes.
   */
  lock(file: Descriptor, area: Area, range: Range, mode: LockMode): boolean;
  /** Lowers the lock on any range to shared or to none, in one step. */
  unlock(file: Descriptor, area: Area, range: Range, to: "shared" | null): void;
  /** A lock of another descriptor that would keep `lock` from succeeding. */
  findLock(
    file: Descriptor,
    area: Area,
    range: Range,
    mode: LockMode,
  ): KernelLock | null;
  /** The true range of a lock found, where `findLock` only repeats the question. */
  locateLock?(file: Descriptor, found: KernelLock): LockInfo | null;
  /** Whether `lock` can raise bytes that the descriptor holds as shared. */
  readonly upgradesLocks: boolean;
  /**
   * Calls `ring` once, when a range of data may have become free. Gives the
   * function that cancels this, or `null` if the caller has to poll for now.
   */
  watchLock?(
    file: Descriptor,
    range: Range | "flock",
    mode: LockMode,
    ring: () => void,
  ): (() => void) | null;
  /** Tries `flock(2)`, or with `null` lets go. Windows has no such lock. */
  flock?(file: Descriptor, mode: LockMode | null): boolean;
  /** Whether a flock on a local disk meets range locks. */
  readonly flockIsRangeLock?: boolean;
  /**
   * Tries to become the only one who is about to create `filePath`. Gives the
   * function that gives this up, which the death of the process does too.
   */
  reserve(filePath: FilePath): (() => void) | null;

  read(file: Descriptor, into: Uint8Array, position: number): number;
  /** Reads only what needs no disk. `"unknown"`: this file cannot tell. */
  readCached?(
    file: Descriptor,
    into: Uint8Array,
    position: number,
  ): number | "uncached" | "unknown";
  readAsync(
    file: Descriptor,
    into: Uint8Array,
    position: number,
  ): Promise<number>;
  /** Ignores `position` when the descriptor appends. */
  write(file: Descriptor, bytes: Uint8Array, position: number): number;
  writeInBackground?(
    file: Descriptor,
    bytes: Uint8Array,
    position: number,
  ): BackgroundWrite;
  truncate(file: Descriptor, length: number): void;
  truncateAsync(file: Descriptor, length: number): Promise<void>;
  /** `"data"` may leave out mode, owner and times, but never the size. */
  sync(file: Descriptor, what: "data" | "all"): void;
  syncAsync(file: Descriptor, what: "data" | "all"): Promise<void>;
  /** Makes the names in the directory that holds `filePath` durable. */
  syncName(filePath: FilePath): void;
  syncNameAsync(filePath: FilePath): Promise<void>;

  /** Asks the kernel, where the runtime would give a stale copy. `path` is for errors. */
  workingDirectory(path: string): string;
  /** Follows links. Gives `null` if nothing is there. */
  stat(filePath: FilePath): Status | null;
  /** Gives `null` if `filePath` is missing or is not a symbolic link. */
  readLink(filePath: FilePath): string | null;
  /** The names in the directory that holds `filePath`; none if it is missing. */
  siblings(filePath: FilePath): string[];
  /** Replaces `to`, if it exists, in one step. */
  rename(from: FilePath, to: FilePath): void;
  /** Fails with `EEXIST` if `to` exists, even as a dangling link. */
  renameNew(from: FilePath, to: FilePath): void;
  remove(filePath: FilePath): void;
  /** Fails with `EEXIST` if the name is taken. */
  makeDirectory(filePath: FilePath): void;
  chmod(file: Descriptor, mode: number): void;
  /** An id of -1 stays as it is. */
  chown(file: Descriptor, uid: number, gid: number): void;
  /** Copies the extended attributes and ACL that it may. Says if any changed. */
  copyAttributes?(from: Descriptor, to: Descriptor): boolean;
  /** For how many milliseconds a file can change and keep its time, if known. */
  timestampTick?: number;
  /** Copies some of `range` in the kernel. Gives 0 where it cannot, and never throws. */
  copier?: {
    copy(from: Descriptor, range: Range, to: Descriptor, at: number): number;
    copyAsync(
      from: Descriptor,
      range: Range,
      to: Descriptor,
      at: number,
    ): Promise<number>;
  };
  /** The locks on a file that this machine lists, and the owners found in time. */
  holders?: {
    list(file: Descriptor, timeout: number): LockHolder[];
    listAsync(file: Descriptor, timeout: number): Promise<LockHolder[]>;
  };
  /** For pipes, sockets and devices, none of which is on a server. */
  pipes?: {
    isNamedPipe(filePath: FilePath): boolean;
    /** Whether a small write would return at once, if only with an error. */
    hasRoom(file: Descriptor): boolean;
    /** Keeps out even a process that shares the descriptor. `false`: one holds it. */
    lockForProcess(file: Descriptor): boolean;
    unlockForProcess(file: Descriptor): void;
  };
  /** Files that have no name, and so leave nothing behind, until linked. */
  unnamed?: {
    /** In the directory that holds `filePath`; `null` where that cannot be. */
    open(filePath: FilePath, mode: number): Descriptor | null;
    /** Fails with `EEXIST` if `filePath` exists. */
    link(file: Descriptor, filePath: FilePath): void;
  };
}
