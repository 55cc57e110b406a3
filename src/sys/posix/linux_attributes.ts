import { Buffer } from "node:buffer";
import { hasCode } from "../../errors.ts";
import type { Descriptor, System } from "../system.ts";
import { cString, type Libc } from "./libc.ts";

/** The kernel's limit, both for a value and for the list of names. */
const XATTR_MAX = 65536;
const ACL = "system.posix_acl_access";
/** These vouch for the old content, and an ordinary write voids them too. */
const CONTENT_BOUND = ["security.capability", "security.ima", "security.evm"];
/**
 * Want of room fails the copy: without its ACL, a file's mode may let in more than
 * before. Any other error is a refusal, which file systems spell in many ways.
 */
const NO_ROOM = ["ENOSPC", "EDQUOT", "ENOMEM"];

/** Copies extended attributes, skipping those that this user may not set. */
export function attributeCopier(libc: Libc): System["copyAttributes"] {
  const c = libc.load({
    flistxattr: { parameters: ["i32", "buffer", "u64"], result: "i32" },
    fgetxattr: {
      parameters: ["i32", "buffer", "buffer", "u64"],
      result: "i32",
    },
    fsetxattr: {
      parameters: ["i32", "buffer", "buffer", "u64", "i32"],
      result: "i32",
    },
    fremovexattr: { parameters: ["i32", "buffer"], result: "i32" },
  });
  let scratch: Buffer | undefined;

  /** Gives -1 if the call is refused. */
  function attempt(syscall: string, path: string, run: () => number): number {
    try {
      return libc.call(syscall, path, run);
    } catch (error) {
      if (hasCode(error, ...NO_ROOM)) throw error;
      return -1;
    }
  }

  function namesOf({ fd, path }: Descriptor): string[] {
    const list = scratch ??= Buffer.alloc(XATTR_MAX);
    const length = attempt(
      "listxattr",
      path,
      () => c.flistxattr(fd, list, XATTR_MAX),
    );
    return length > 0 ? list.toString("utf8", 0, length - 1).split("\0") : [];
  }

  function copy(name: string, from: Descriptor, to: Descriptor): boolean {
    const key = cString(name), value = scratch!;
    const length = attempt(
      "getxattr",
      from.path,
      () => c.fgetxattr(from.fd, key, value, XATTR_MAX),
    );
    return length >= 0 &&
      attempt(
          "setxattr",
          to.path,
          () => c.fsetxattr(to.fd, key, value, length, 0),
        ) === 0;
  }

  function removeAcl(file: Descriptor): boolean {
    const { fd, path } = file;
    return namesOf(file).includes(ACL) &&
      attempt("removexattr", path, () => c.fremovexattr(fd, cString(ACL))) ===
        0;
  }

  return (from, to) => {
    const names = namesOf(from);
    // An ACL inherited from the directory would let in more than the old file.
    let changed = !names.includes(ACL) && removeAcl(to);
    for (const name of names) {
      if (!CONTENT_BOUND.includes(name) && copy(name, from, to)) changed = true;
    }
    return changed;
  };
}
