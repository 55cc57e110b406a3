import fs from "node:fs";
import { basename } from "node:path";
import { WHOLE_FILE } from "../../range.ts";
import type { Steps } from "../../steps.ts";
import { foldName } from "../fold_name.ts";
import type { Call } from "../helper_thread.ts";
import { type Answer, cString } from "../posix/libc.ts";
import { O_CLOEXEC } from "../posix/linux_abi.ts";
import type { Descriptor, FilePath, Status } from "../system.ts";
import { systemError } from "../system_error.ts";
import { type Look, Lookups } from "./lookups.ts";
import { lockCall } from "./share_files.ts";

/** It does nothing to a regular file, and no other opener is likely to pass it. */
const O_ASYNC = 0o20000;
const MAX_LISTINGS = 8;

/**
 * Linux answers for a path through the newest SMB handle that was opened under
 * it, even if another machine has since moved that file away. It also gives that
 * very handle, with its locks, to the next who opens the path with equal flags.
 * A decoy with odd flags is opened by name, and is then the newest.
 */
export function decoyCall(name: Uint8Array, flags = 0): Call {
  return [
    "open",
    name,
    flags | O_ASYNC | O_CLOEXEC | fs.constants.O_NONBLOCK,
    0,
  ];
}

/** `EINVAL` is the server's answer to one file's lease key, sent for another. */
export function isStale({ code }: Answer): boolean {
  return code === "ESTALE" || code === "EINVAL";
}

function readOnly(fd: number, { path }: FilePath): Descriptor {
  return { fd, path, read: true, write: false, append: false };
}

export class SmbLookups extends Lookups {
  override *look(name: FilePath): Steps<Look> {
    const look = (yield* this.recall(name)) ?? (yield* super.look(name));
    if (look.status?.kind !== "file") return look;
    for (let listings = 0; listings < MAX_LISTINGS; listings++) {
      const status = yield* this.#openByName(look);
      if (status && status !== "stale") return { ...look, status };
      // Only a listing shows that the name has another file now, or none.
      if (!status || !(yield* this.#isListed(look.filePath))) {
        return { ...(yield* super.look(name)), status: null };
      }
    }
    throw systemError("ESTALE", "stat", name.path);
  }

  /** It is stale while this machine has a handle on the file that had the name. */
  *#openByName({ filePath, status }: Look): Steps<Status | null | "stale"> {
    const bytes = cString(filePath.absolute);
    // The first may be given an earlier decoy's handle, whose close was put off.
    const answers = yield* this.line.askEach(
      decoyCall(bytes),
      decoyCall(bytes, fs.constants.O_NOCTTY),
    );
    const decoys = answers.flatMap(({ result, code }) =>
      code ? [] : readOnly(result, filePath)
    );
    try {
      if (answers.some(isStale)) {
        // After any lock call a close is not put off again, so that handle ends.
        for (const decoy of decoys) {
          this.line.tell(lockCall(decoy, "data", WHOLE_FILE, null));
        }
        return "stale";
      }
      if (answers.some(({ code }) => code === "ENOENT")) return null;
      if (answers[1].code) return status;
      return (yield* this.ofFile(decoys.at(-1)!)) ?? "stale";
    } finally {
      for (const { fd } of decoys) this.line.tell(["close", fd]);
    }
  }

  /** Asking also makes the kernel take note of the file that has the name. */
  *#isListed(filePath: FilePath): Steps<boolean> {
    const name = foldName(basename(filePath.absolute));
    return (yield* this.siblings(filePath)).map(foldName).includes(name);
  }
}
