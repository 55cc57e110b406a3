import { cannot } from "../../errors.ts";
import type { LockInfo, LockMode, Range } from "../../range.ts";
import type { Steps } from "../../steps.ts";
import type { Call } from "../helper_thread.ts";
import { parentOf } from "../path_parts.ts";
import { readOnlyDescriptor } from "../posix/descriptors.ts";
import { Flock } from "../posix/flock.ts";
import { type Answer, cString } from "../posix/libc.ts";
import { LINUX, O_CLOEXEC } from "../posix/linux_abi.ts";
import { deniedError, lockError } from "../posix/locks.ts";
import { sharedBytes } from "../shared_bytes.ts";
import type {
  Area,
  Descriptor,
  FilePath,
  KernelLock,
  Status,
} from "../system.ts";
import { systemError } from "../system_error.ts";
import { warn } from "../warn.ts";
import { type CallLine, resultOf } from "./call_line.ts";
import type { Lookups } from "./lookups.ts";
import { WorkerSlots } from "./worker_slots.ts";

/** The most that one call moves, which bounds the memory shared with the helper. */
const MAX_COUNT = 2 ** 20;

/** What the calls on one mount are made of. */
export interface Parts {
  readonly line: CallLine;
  readonly lookups: Lookups;
  readonly flags: { readonly O_DIRECT: number; readonly O_NOFOLLOW: number };
  /** The mount's, with which the id of each of its files begins. */
  readonly device: string;
  /** A file has to give up its name before another can take it. */
  readonly renamesAside: boolean;
  /** The mount's option that keeps locks on this machine, if it has one. */
  readonly localLocks: string | undefined;
}

export function lockCall(
  { fd }: Descriptor,
  area: Area,
  range: Range,
  mode: LockMode | null,
): Call {
  const request = new Flock(LINUX.flock).encode(area, range, mode);
  return ["fcntl", fd, LINUX.F_OFD_SETLK, request];
}

export function* askForLock(
  line: CallLine,
  { fd, path }: Descriptor,
  area: Area,
  range: Range,
  mode: LockMode,
): Steps<KernelLock | null> {
  const flock = new Flock(LINUX.flock, new SharedArrayBuffer(LINUX.flock.size));
  const request = flock.encode(area, range, mode);
  const { code } = yield* line.ask(["fcntl", fd, LINUX.F_OFD_GETLK, request]);
  if (code) throw lockError(code, path);
  return flock.decode(area);
}

export function wasGranted({ code }: Answer, path: string): boolean {
  if (code === "EAGAIN") return false;
  if (code) throw code === "EACCES" ? deniedError(path) : lockError(code, path);
  return true;
}

/**
 * The calls on the open files of a network mount, as far as NFS and SMB agree.
 * Reads and writes pass the page cache by: only the server knows whether a lock
 * still stands, and a write that it may yet refuse must not have been acknowledged.
 */
export abstract class ShareFiles {
  protected readonly line: CallLine;
  protected readonly lookups: Lookups;
  protected readonly parts: Parts;
  /** The descriptors that were opened for that. Others are synced at each write. */
  readonly #direct = new Set<number>();
  readonly #slots: WorkerSlots;
  #warned = false;

  constructor(parts: Parts) {
    this.parts = parts;
    this.line = parts.line;
    this.lookups = parts.lookups;
    this.#slots = new WorkerSlots(parts.line);
  }

  /** The flags to open a file with, best first, given those of a local disk. */
  protected abstract choicesOf(flags: number): number[];
  /** The error for a failed read, write or truncation. */
  protected abstract ioError(
    code: string,
    syscall: string,
    file: Descriptor,
  ): Error;
  /** Calls that fail if the exclusive lock on `range` is lost; `null` if it is. */
  abstract proofOf(file: Descriptor, range: Range): Call[] | null;

  /** A link may lead to another file system. */
  isHere(id: string | undefined): boolean {
    return id?.startsWith(`${this.parts.device}:`) ?? false;
  }

  /** Gives the descriptor's number. `asIs` is for what is no file of this mount. */
  *open(
    filePath: FilePath,
    flags: number,
    mode: number,
    asIs = false,
  ): Steps<number> {
    const name = cString(filePath.absolute);
    let answer!: Answer, choice = flags;
    for (choice of asIs ? [flags] : this.choicesOf(flags)) {
      answer = yield* asIs
        ? this.line.ask(["open", name, choice | O_CLOEXEC, mode])
        : this.openAs(name, choice | O_CLOEXEC, mode);
      if (answer.code !== "EACCES") break;
    }
    const fd = yield* this.#slots.adopt(
      resultOf(answer, "open", filePath.path),
    );
    if (choice & this.parts.flags.O_DIRECT) this.#direct.add(fd);
    return fd;
  }

  protected openAs(
    name: Uint8Array,
    flags: number,
    mode: number,
  ): Steps<Answer> {
    return this.line.ask(["open", name, flags, mode]);
  }

  /** Its locks are the kernel's own, and so seen on this machine only. */
  *openDirectory(filePath: FilePath): Steps<Descriptor> {
    const fd = yield* this.open(parentOf(filePath), 0, 0, true);
    return readOnlyDescriptor(fd, filePath.path);
  }

  forget({ fd }: Descriptor): void {
    this.#direct.delete(fd);
  }

  close(file: Descriptor): void {
    this.forget(file);
    this.line.tell(this.#slots.closing(file.fd));
  }

  /** A file that has gone from the server is as it was last seen. */
  *fstat(file: Descriptor): Steps<Status> {
    const status = (yield* this.lookups.ofFile(file)) ??
      (yield* this.lookups.lastKnown(file));
    if (!status) throw systemError("ESTALE", "fstat", file.path);
    return status;
  }

  /** Mends what `stat` has said of a file. */
  // deno-lint-ignore require-yield
  *corrected(status: Status): Steps<Status> {
    return status;
  }

  *lock(
    file: Descriptor,
    area: Area,
    range: Range,
    mode: LockMode,
  ): Steps<boolean> {
    const { localLocks } = this.parts;
    if (localLocks && !this.#warned) {
      this.#warned = true;
      warn(
        `${
          cannot("lock", file.path)
        } against other machines: its mount has the option ${localLocks}; remove that if they share the file`,
      );
    }
    const answer = yield* this.line.ask(lockCall(file, area, range, mode));
    return wasGranted(answer, file.path);
  }

  /** Nothing is left to write by now, and the kernel lets go whatever the answer. */
  unlock(
    file: Descriptor,
    area: Area,
    range: Range,
    to: "shared" | null,
  ): void {
    this.line.tell(lockCall(file, area, range, to));
  }

  findLock(
    file: Descriptor,
    area: Area,
    range: Range,
    mode: LockMode,
  ): Steps<KernelLock | null> {
    return askForLock(this.line, file, area, range, mode);
  }

  locateLock(_file: Descriptor, found: KernelLock): LockInfo | null {
    return found;
  }

  *read(file: Descriptor, into: Uint8Array, position: number): Steps<number> {
    const bytes = sharedBytes(Math.min(into.length, MAX_COUNT));
    const count = yield* this.#io("read", file, [
      "pread",
      file.fd,
      bytes,
      bytes.length,
      position,
    ]);
    into.set(bytes.subarray(0, count));
    return count;
  }

  /** With `O_APPEND`, Linux ignores `position`. */
  *write(file: Descriptor, bytes: Uint8Array, position: number): Steps<number> {
    const { fd } = file, piece = bytes.subarray(0, MAX_COUNT);
    const count = yield* this.#io("write", file, [
      "pwrite",
      fd,
      piece,
      piece.length,
      position,
    ]);
    if (!this.#direct.has(fd)) {
      yield* this.#io("write", file, ["fdatasync", fd]);
    }
    return count;
  }

  *truncate(file: Descriptor, length: number): Steps<void> {
    yield* this.#io("ftruncate", file, ["ftruncate", file.fd, length]);
  }

  *#io(syscall: string, file: Descriptor, call: Call): Steps<number> {
    const { result, code } = yield* this.line.ask(call);
    if (code) throw this.ioError(code, syscall, file);
    return result;
  }
}
