import { cannot, hasCode, type SystemError } from "../errors.ts";
import { systemCodeOf } from "./errno.ts";

/** What the user was doing, where the call's name would not tell them. */
const ACTIONS: Record<string, string> = {
  fcntl: "lock",
  fstat: "inspect",
  stat: "inspect",
  readlink: "inspect",
  scandir: "list the directory of",
  fsync: "sync",
  ftruncate: "truncate",
  fchmod: "set the mode of",
  fchown: "set the owner of",
  listxattr: "read the attributes of",
  getxattr: "read the attributes of",
  setxattr: "set the attributes of",
  removexattr: "set the attributes of",
  link: "create",
  mkdir: "create the directory of",
  unlink: "remove",
};

const REASONS: Record<string, string> = {
  EACCES: "permission denied; check the modes of the file and its directory",
  EAGAIN: "the system keeps asking to try again",
  EBADF: "the descriptor is not open",
  EBUSY: "the file is in use",
  EDQUOT: "the disk quota is used up; free some space",
  EEXIST: "the file exists already",
  EFBIG: "the file would be too large",
  EINVAL: "the system refused the arguments",
  EIO: "the device reported an I/O error",
  EISDIR: "it is a directory; name a file",
  ELOOP: "too many symbolic links",
  EMFILE: "too many open files; close some or raise the limit",
  ENAMETOOLONG: "the name is too long",
  ENOENT: "no such file or directory",
  ENOSPC: "the disk is full; free some space",
  ENOTDIR: "a part of the path is not a directory",
  EPERM: "the operation is not permitted",
  EROFS: "the file system is read-only",
  ESTALE: "another machine has replaced or removed the file; open it again",
  ETXTBSY: "it is a running program; replace it with an atomic write",
};

export function systemError(
  code: string,
  syscall: string,
  path: string,
  reason: string = REASONS[code] ?? "the system call failed",
): SystemError {
  const start = cannot(ACTIONS[syscall] ?? syscall, path);
  const error = new Error(`${start}: ${reason} (${code})`);
  return Object.assign(error, { code, syscall, path });
}

/**
 * Gives an error of `node:fs` our shape. Others pass as they are, such as
 * Deno's permission errors, which name the missing flag.
 */
export function normalize(
  error: unknown,
  syscall: string,
  path: string,
): unknown {
  const code = systemCodeOf(error);
  return code ? systemError(code, syscall, path) : error;
}

/** For the error of a call that would have created the file at `path`. */
export function blameDirectory(error: unknown, path: string): unknown {
  if (!hasCode(error, "ENOENT")) return error;
  const reason =
    "its directory is missing; make it, or set createParents: true";
  return systemError("ENOENT", (error as SystemError).syscall, path, reason);
}
