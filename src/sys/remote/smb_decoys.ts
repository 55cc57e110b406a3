import fs from "node:fs";
import type { Steps } from "../../steps.ts";
import type { Call } from "../helper_thread.ts";
import type { Answer } from "../posix/libc.ts";
import { O_CLOEXEC } from "../posix/linux_abi.ts";
import type { CallLine } from "./call_line.ts";

/** It does nothing to a regular file, and no other opener is likely to pass it. */
const O_ASYNC = 0o20000;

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

/** Two, as one may be given an earlier decoy's handle, whose close was put off. */
export function openDecoys(line: CallLine, name: Uint8Array): Steps<Answer[]> {
  return line.askEach(decoyCall(name), decoyCall(name, fs.constants.O_NOCTTY));
}

export function closeDecoys(line: CallLine, decoys: readonly Answer[]): void {
  for (const { result, code } of decoys) {
    if (!code) line.tell(["close", result]);
  }
}
