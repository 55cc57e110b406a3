import { Buffer } from "node:buffer";
import fs from "node:fs";
import { cannot, UnsupportedError } from "../../errors.ts";
import type { Steps } from "../../steps.ts";
import { exactName } from "../exact_name.ts";
import { cString } from "../posix/libc.ts";
import {
  AT_FDCWD,
  O_CLOEXEC,
  type SyscallNumbers,
} from "../posix/linux_abi.ts";
import { kindOf } from "../posix/status.ts";
import { sharedBytes } from "../shared_bytes.ts";
import type { Descriptor, FilePath, Status } from "../system.ts";
import { systemError } from "../system_error.ts";
import { type CallLine, resultOf } from "./call_line.ts";
import { deviceOf } from "./mount_table.ts";
import { beside, MAX_LINKS, parentOf, PATH_MAX } from "../path_parts.ts";

const AT_SYMLINK_NOFOLLOW = 0x100, AT_NO_AUTOMOUNT = 0x800;
const AT_EMPTY_PATH = 0x1000;
const AT_STATX_FORCE_SYNC = 0x2000, AT_STATX_DONT_SYNC = 0x4000;
const STATX_BASIC_STATS = 0x7ff, STATX_BTIME = 0x800;
/** The size of `struct statx`, and the offsets of its fields. */
const STATX = {
  bytes: 256,
  nlink: 16,
  uid: 20,
  gid: 24,
  mode: 28,
  ino: 32,
  size: 40,
  mtime: 112,
  major: 136,
  minor: 140,
};
/** The same for `struct linux_dirent64`. */
const DIRENT = { length: 16, name: 19 };
const LISTING_BYTES = 64 * 1024;
/** `ESTALE` is a name that was cached, and whose file has gone. */
export const GONE: readonly unknown[] = ["ENOENT", "ESTALE"];

export interface ShareStatus extends Status {
  /** The inode alone, since each machine gives a share a device of its own. */
  readonly idOnServer?: string;
}

interface Found {
  readonly status: ShareStatus;
  readonly isLink: boolean;
}

/** What a look at a name came to. */
export interface Look {
  /** At the end of any links. */
  readonly filePath: FilePath;
  readonly status: Status | null;
  /** Its directory, as it was just before. */
  readonly directory: Status | null;
}

function decode(bytes: Uint8Array): Found {
  const view = new DataView(bytes.buffer);
  const word = (at: number): number => view.getUint32(at, true);
  const time = (at: number): bigint =>
    view.getBigInt64(at, true) * 1_000_000_000n + BigInt(word(at + 8));
  const mode = view.getUint16(STATX.mode, true);
  const device = deviceOf(word(STATX.major), word(STATX.minor));
  const inode = String(view.getBigUint64(STATX.ino, true));
  return {
    isLink: (mode & fs.constants.S_IFMT) === fs.constants.S_IFLNK,
    status: {
      id: `${device}:${inode}`,
      idOnServer: inode,
      kind: kindOf(mode),
      size: Number(view.getBigUint64(STATX.size, true)),
      mode: mode & 0o7777,
      links: word(STATX.nlink),
      uid: word(STATX.uid),
      gid: word(STATX.gid),
      modified: time(STATX.mtime),
    },
  };
}

/** Questions about names and files that the server answers, and no cache. */
export class Lookups {
  protected readonly line: CallLine;
  readonly #numbers: SyscallNumbers;

  constructor(line: CallLine, numbers: SyscallNumbers) {
    this.line = line;
    this.#numbers = numbers;
  }

  /** `null` if the server no longer knows the file. */
  ofFile(file: Descriptor): Steps<Status | null> {
    return this.#fstat(file, AT_STATX_FORCE_SYNC);
  }

  /** What the kernel last heard of it. */
  lastKnown(file: Descriptor): Steps<Status | null> {
    return this.#fstat(file, AT_STATX_DONT_SYNC);
  }

  *#fstat({ fd, path }: Descriptor, freshness: number): Steps<Status | null> {
    const itself = { path, absolute: "" }, flags = AT_EMPTY_PATH | freshness;
    const found = yield* this.#statx(fd, itself, flags, "fstat");
    return found && found.status;
  }

  /** The id of what a name was last known to lead to. */
  *lastIdOf(filePath: FilePath): Steps<string | undefined> {
    const flags = AT_STATX_DONT_SYNC;
    return (yield* this.#statx(AT_FDCWD, filePath, flags, "stat"))?.status.id;
  }

  /** Follows links itself, since each may lead to a directory that is cached. */
  *look(filePath: FilePath): Steps<Look> {
    for (let links = 0; links <= MAX_LINKS; links++) {
      const directory = yield* this.#refresh(parentOf(filePath));
      const found = directory && (yield* this.#entry(filePath));
      if (!found?.isLink) {
        return { filePath, directory, status: found?.status ?? null };
      }
      const target = yield* this.#target(filePath);
      if (target !== null) filePath = beside(filePath, target);
    }
    throw systemError("ELOOP", "stat", filePath.path);
  }

  /** The same from the kernel's cache, if that has a regular file there. */
  protected *recall(filePath: FilePath): Steps<Look | null> {
    const found = yield* this.#statx(
      AT_FDCWD,
      filePath,
      AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT,
      "stat",
    );
    if (found?.status.kind !== "file") return null;
    const directory = yield* this.#statx(
      AT_FDCWD,
      parentOf(filePath),
      0,
      "stat",
    );
    return directory &&
      { filePath, status: found.status, directory: directory.status };
  }

  *readLink(filePath: FilePath): Steps<string | null> {
    if (!(yield* this.#refresh(parentOf(filePath)))) return null;
    return yield* this.#target(filePath);
  }

  *siblings(filePath: FilePath): Steps<string[]> {
    const line = this.line, directory = parentOf(filePath);
    if (!(yield* this.#refresh(directory))) return [];
    const fd = yield* line.call("scandir", filePath.path, [
      "open",
      cString(directory.absolute),
      fs.constants.O_DIRECTORY | O_CLOEXEC,
      0,
    ]);
    try {
      const names: string[] = [], bytes = sharedBytes(LISTING_BYTES);
      const call = [
        "syscall",
        this.#numbers.getdents64,
        fd,
        bytes,
        bytes.length,
        0,
        bytes,
      ] as const;
      for (let end; (end = yield* line.call("scandir", filePath.path, call));) {
        const listing = Buffer.from(bytes.slice(0, end));
        for (
          let at = 0;
          at < end;
          at += listing.readUInt16LE(at + DIRENT.length)
        ) {
          const start = at + DIRENT.name;
          names.push(
            listing.toString("utf8", start, listing.indexOf(0, start)),
          );
        }
      }
      return names.filter((name) => name !== "." && name !== "..");
    } finally {
      line.tell(["close", fd]);
    }
  }

  /** NFS trusts a cached name, or its absence, until its directory changes. */
  *#refresh(directory: FilePath): Steps<Status | null> {
    const flags = AT_STATX_FORCE_SYNC;
    const found = yield* this.#statx(AT_FDCWD, directory, flags, "stat");
    if (found) return found.status;
    return directory.absolute === "/"
      ? null
      : (yield* this.look(directory)).status;
  }

  *#entry(filePath: FilePath): Steps<Found | null> {
    // Two changes within a tick of the server's clock look like one. But for the
    // target of a link the kernel always asks, and to link a directory must fail.
    this.line.tell(["link", cString("/"), cString(filePath.absolute)]);
    // With these two flags, SMB does not trust a cached absence.
    const flags = AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_FORCE_SYNC;
    return yield* this.#statx(AT_FDCWD, filePath, flags, "stat");
  }

  *#target({ path, absolute }: FilePath): Steps<string | null> {
    const bytes = sharedBytes(PATH_MAX);
    const answer = yield* this.line.ask([
      "readlink",
      cString(absolute),
      bytes,
      PATH_MAX,
    ]);
    if (answer.code === "EINVAL" || GONE.includes(answer.code)) return null;
    const target = Buffer.from(
      bytes.slice(0, resultOf(answer, "readlink", path)),
    );
    return exactName(path, "the link's target", () => target);
  }

  *#statx(
    fd: number,
    { path, absolute }: FilePath,
    flags: number,
    syscall: string,
  ): Steps<Found | null> {
    const bytes = sharedBytes(STATX.bytes);
    const answer = yield* this.line.ask([
      "syscall",
      this.#numbers.statx,
      fd,
      cString(absolute),
      flags,
      STATX_BASIC_STATS | STATX_BTIME,
      bytes,
    ]);
    if (GONE.includes(answer.code)) return null;
    if (answer.code === "ENOSYS") {
      throw new UnsupportedError(
        `${
          cannot("open", path)
        }: a network mount needs the statx call; use Linux 4.11 or later`,
      );
    }
    resultOf(answer, syscall, path);
    return decode(bytes);
  }
}
