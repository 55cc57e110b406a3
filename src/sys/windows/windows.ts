import { Buffer } from "node:buffer";
import { cannot, UnsupportedError } from "../../errors.ts";
import { quietly } from "../../failures.ts";
import { nameCalls as nodeNameCalls } from "../node_calls.ts";
import type { Descriptor, System } from "../system.ts";
import { systemError } from "../system_error.ts";
import { call, LACKING, succeeds } from "./errors.ts";
import { FileIds } from "./file_ids.ts";
import { Guard } from "./guard.ts";
import { ioCalls, type WindowsDescriptor } from "./io.ts";
import { Locks } from "./locks.ts";
import { nameCalls } from "./name_calls.ts";
import { keepingInheritance } from "./structures.ts";
import { ERROR, type Win32, WRITE_DAC } from "./win32.ts";

function borrow(win32: Win32, fd: number, path: string): WindowsDescriptor {
  const refusal = (reason: string): Error =>
    new UnsupportedError(`${cannot("wrap", path)}: ${reason}`);
  if (!win32.handleOf) {
    throw refusal(
      "Deno on Windows does not reveal the handle behind a descriptor; use open() with the path",
    );
  }
  const handle = win32.handleOf(fd);
  const access = win32.accessOf(handle);
  if (access.append && !access.read) {
    throw refusal(
      'Windows gives no lock to a descriptor that can only append; open it with "a+"',
    );
  }
  return { fd: handle, path, ...access, borrowed: true };
}

/** A new file has its directory's access list, which may let more people in. */
function copyAcl(win32: Win32, from: Descriptor, to: Descriptor): boolean {
  let changed = false;
  succeeds([...LACKING, ERROR.ACCESS_DENIED], () => {
    const acl = win32.getAcl(from.fd);
    if (Buffer.compare(acl, win32.getAcl(to.fd)) === 0) return;
    const handle = win32.reopen(to.fd, WRITE_DAC);
    try {
      win32.setAcl(handle, keepingInheritance(acl));
      changed = true;
    } finally {
      quietly(() => win32.close(handle));
    }
  });
  return changed;
}

/** Files are opened through `win32`, since Deno hides the handles of `node:fs`. */
export function createWindows(win32: Win32): System {
  const guard = new Guard(win32);
  const locks = new Locks(win32, guard);
  const ids = new FileIds(win32);
  return {
    ...nodeNameCalls,
    ...nameCalls(win32, ids),
    ...ioCalls(win32, guard),
    lock: locks.lock.bind(locks),
    unlock: locks.unlock.bind(locks),
    findLock: locks.find.bind(locks),
    upgradesLocks: false,

    borrow: (fd, path) => call("fstat", path, () => borrow(win32, fd, path)),

    close(file) {
      locks.forget(file);
      ids.forget(file.fd);
      call("close", file.path, () => win32.close(file.fd));
    },

    fstat({ fd, path, borrowed }: WindowsDescriptor) {
      const status = call("fstat", path, () => win32.status(fd));
      // Nothing would tell when a borrowed handle is closed.
      return ids.identify(status, borrowed ? undefined : fd);
    },

    chmod: ({ fd, path }, mode) =>
      call("fchmod", path, () => win32.setReadOnly(fd, (mode & 0o200) === 0)),

    chown({ path }) {
      throw systemError("ENOTSUP", "fchown", path);
    },

    copyAttributes: (from, to) =>
      call("fchmod", to.path, () => copyAcl(win32, from, to)),
  };
}
