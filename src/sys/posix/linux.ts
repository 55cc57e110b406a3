import fs from "node:fs";
import { constants } from "node:os";
import { dirname } from "node:path";
import { isMainThread } from "node:worker_threads";
import type { Ffi } from "../ffi.ts";
import { call, callAsync, unless } from "../node_calls.ts";
import { perThread } from "../per_thread.ts";
import { Mounts } from "../remote/mounts.ts";
import { withShares } from "../remote/routing.ts";
import { mountSources } from "../remote/shares.ts";
import { checkRuntime } from "../runtime.ts";
import type { System } from "../system.ts";
import { systemError } from "../system_error.ts";
import { cString, Libc } from "./libc.ts";
import {
  AT_FDCWD,
  LINUX,
  OPEN_FLAGS,
  procPath,
  STAT_LAYOUTS,
  SYSCALLS,
} from "./linux_abi.ts";
import { attributeCopier } from "./linux_attributes.ts";
import { kernelCopier } from "./linux_copy.ts";
import { holderCalls } from "./linux_holders.ts";
import { LockWatchers } from "./linux_lock_watchers.ts";
import { freeingInBackground } from "./linux_orphans.ts";
import { timestampTick } from "./linux_timestamps.ts";
import { createPosix } from "./posix.ts";
import { tieToThread } from "./worker_descriptors.ts";
import { errnoName } from "../errno.ts";

const RWF_NOWAIT = 8;
const SMALL_READ = 128;
const RENAME_NOREPLACE = 1;
const AT_SYMLINK_FOLLOW = 0x400;
/** With `O_DIRECTORY`, whose value depends on the processor, `O_TMPFILE`. */
const TMPFILE_BIT = 0o20000000;
/** `EISDIR` comes from kernels that do not know the flag. */
const NO_TMPFILE = ["EOPNOTSUPP", "ENOTSUP", "EISDIR", "EINVAL"];

/** Reads from the page cache in this thread, and fails instead of blocking. */
function cachedReader(
  ffi: Ffi,
  libc: Libc,
  preadv2: number,
): System["readCached"] {
  const { EAGAIN, EINTR, EINVAL, ENOSYS, EOPNOTSUPP, EPERM } = constants.errno;
  const { syscall } = libc.load({
    syscall: {
      parameters: ["i64", "i64", "buffer", "i64", "i64", "i64", "i64"],
      result: "i32",
    },
  });
  const iovec = new Uint32Array(new ArrayBuffer(16));
  // Taking a small array's address moves it off the heap, which costs more than a copy.
  const small = new Uint8Array(new ArrayBuffer(SMALL_READ));
  const smallAddress = ffi.addressOf(small);
  return ({ fd, path }, into, position) => {
    const isSmall = into.length <= SMALL_READ;
    const address = isSmall ? smallAddress : ffi.addressOf(into);
    iovec[0] = address >>> 0;
    iovec[1] = address / 2 ** 32;
    iovec[2] = Math.min(into.length, 2 ** 30);
    const count = syscall(preadv2, fd, iovec, 1, position, 0, RWF_NOWAIT);
    if (isSmall) { for (let i = 0; i < count; i++) into[i] = small[i]; }
    if (count >= 0) return count;
    const errno = libc.errno;
    if (errno === EAGAIN || errno === EINTR) return "uncached";
    // EPERM is a sandbox's answer to a call that it does not know.
    if ([EOPNOTSUPP, ENOSYS, EINVAL, EPERM].includes(errno)) return "unknown";
    throw systemError(errnoName(errno), "read", path);
  };
}

function unnamedFiles(libc: Libc): System["unnamed"] {
  const c = libc.load({
    access: { parameters: ["buffer", "i32"], result: "i32" },
    linkat: {
      parameters: ["i32", "buffer", "i32", "buffer", "i32"],
      result: "i32",
    },
  });
  // Without /proc, such a file could be written but never linked.
  if (c.access(cString("/proc/self/fd"), fs.constants.F_OK) < 0) return;
  const flags = TMPFILE_BIT | fs.constants.O_DIRECTORY | fs.constants.O_RDWR;
  return {
    open: ({ path, absolute }, mode) =>
      unless(NO_TMPFILE, null, () => {
        const directory = dirname(absolute);
        const fd = call(
          "open",
          path,
          () => tieToThread(fs.openSync(directory, flags, mode)),
        );
        return { fd, path, read: true, write: true, append: false };
      }),
    link({ fd }, { path, absolute }) {
      const from = cString(procPath(fd)), to = cString(absolute);
      libc.call(
        "link",
        path,
        () => c.linkat(AT_FDCWD, from, AT_FDCWD, to, AT_SYMLINK_FOLLOW),
      );
    },
  };
}

export function createLinux(ffi: Ffi, arch: "x64" | "arm64"): System {
  const libc = new Libc(ffi, LINUX);
  const numbers = SYSCALLS[arch];
  const { syscall: fstat } = libc.load({
    syscall: { parameters: ["i64", "i64", "buffer"], result: "i32" },
  });
  const { syscall: fstatat } = libc.load({
    syscall: {
      parameters: ["i64", "i64", "buffer", "buffer", "i64"],
      result: "i32",
    },
  });
  const { syscall: renameat2 } = libc.load({
    syscall: {
      parameters: ["i64", "i64", "buffer", "i64", "buffer", "i64"],
      result: "i32",
    },
  });
  let watchers: LockWatchers | undefined;

  const local: System = {
    ...createPosix(libc, {
      statLayout: STAT_LAYOUTS[arch],
      fstat: (fd, into) => fstat(numbers.fstat, fd, into),
      stat: (path, into) =>
        fstatat(numbers.newfstatat, AT_FDCWD, path, into, 0),
      renameExclusive: (from, to) =>
        renameat2(
          numbers.renameat2,
          AT_FDCWD,
          cString(from),
          AT_FDCWD,
          cString(to),
          RENAME_NOREPLACE,
        ),
      sync: ({ fd, path }, what) =>
        call(
          "fsync",
          path,
          () => what === "all" ? fs.fsyncSync(fd) : fs.fdatasyncSync(fd),
        ),
      syncAsync: ({ fd, path }, what) =>
        callAsync(
          "fsync",
          path,
          (done) =>
            what === "all" ? fs.fsync(fd, done) : fs.fdatasync(fd, done),
        ),
    }),
    readCached: cachedReader(ffi, libc, numbers.preadv2),
    unnamed: unnamedFiles(libc),
    copyAttributes: attributeCopier(libc),
    copier: kernelCopier(libc, arch),
    holders: holderCalls,
    timestampTick: timestampTick(libc),
    watchLock(file, range, mode, ring) {
      // To terminate a Worker of Bun or Node.js is to wait for its helpers, and to
      // cut them off between their lock and their unlock.
      if (!isMainThread && checkRuntime() !== "deno") return null;
      watchers ??= perThread(
        "lock-watchers/1",
        () => new LockWatchers(ffi, libc, numbers),
      );
      return watchers.watch(file, range, mode, ring);
    },
  };
  Object.assign(
    local,
    freeingInBackground(libc, local, OPEN_FLAGS[arch].O_NOFOLLOW),
  );
  return withShares(local, new Mounts(mountSources(libc, arch)));
}
