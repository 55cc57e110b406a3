import fs from "node:fs";
import type { Steps } from "../../steps.ts";
import type { Call } from "../helper_thread.ts";
import type { Answer } from "../posix/libc.ts";
import { O_CLOEXEC } from "../posix/linux_abi.ts";
import type { CallLine } from "./call_line.ts";

/** It does nothing to a regular file, and no other opener is likely to pass it. */
const O_ASYNC = 0o20000;
/** The count of breaks takes in other files, and so may never come to rest. */
const MAX_REPAIRS = 3;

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

/** Handles that are opened only to set right what the kernel believes. */
export class Decoys {
  readonly #line: CallLine;
  readonly #leaseBreaks: () => string;

  /** `leaseBreaks` gives a text that changes when the kernel gives up a lease. */
  constructor(line: CallLine, leaseBreaks: () => string) {
    this.#line = line;
    this.#leaseBreaks = leaseBreaks;
  }

  /** Two, as one may be given an earlier decoy's handle, whose close was put off. */
  open(name: Uint8Array): Steps<Answer[]> {
    return this.#line.askEach(
      decoyCall(name),
      decoyCall(name, fs.constants.O_NOCTTY),
    );
  }

  close(decoys: readonly Answer[]): void {
    for (const { result, code } of decoys) {
      if (!code) this.#line.tell(["close", result]);
    }
  }

  /**
   * Runs steps that open `name`. Linux believes the lease in the answer to an open,
   * even if it was broken before the thread woke. It then takes itself for the only
   * opener, and sends neither locks nor unlocks. A later open tells it the truth.
   */
  *repairingLease<T>(name: Uint8Array, opening: Steps<T>): Steps<T> {
    let before = this.#leaseBreaks();
    const result = yield* opening;
    for (let repairs = 0; repairs < MAX_REPAIRS; repairs++) {
      const now = this.#leaseBreaks();
      if (now === before) break;
      before = now;
      this.close(yield* this.open(name));
    }
    return result;
  }
}
