import { awaited, isBlocking, type Steps } from "../../steps.ts";
import type { CallLine } from "./call_line.ts";
import { closeDecoys, isStale, openDecoys } from "./smb_decoys.ts";

/** The count of breaks takes in other files, and so may never come to rest. */
const MAX_REPAIRS = 3;

/** Opens of one name, which a break may have overtaken. */
interface Opens {
  readonly name: Uint8Array;
  /** The count of breaks before the last of them. */
  breaks: string;
  /** A repair has found that the name no longer leads to the file. */
  hasMoved: boolean;
}

/**
 * Linux believes the lease in the answer to an open, even if it was broken before
 * the thread woke. It then takes itself for the file's only opener, and sends the
 * server neither locks nor unlocks. A later open by name tells it the truth.
 */
export class Leases {
  readonly #line: CallLine;
  readonly #breaks: () => string;
  #unrepaired: Opens | undefined;
  /** Ends with the last steps that wait to run in order. */
  #last: Promise<void> | undefined;

  /** `breaks` gives a text that changes when the kernel gives up a lease. */
  constructor(line: CallLine, breaks: () => string) {
    this.#line = line;
    this.#breaks = breaks;
  }

  /** Runs steps that open `name`, and repairs the lease if need be. */
  opening<T>(
    name: Uint8Array,
    steps: Steps<T>,
  ): Steps<{ result: T; hasMoved: boolean }> {
    return this.inOrder(this.#open(name, steps));
  }

  /** Keeps `steps` from coming between an open and its repair. */
  *inOrder<T>(steps: Steps<T>): Steps<T> {
    if (yield* isBlocking()) {
      // An asynchronous open cannot go on while this thread blocks.
      if (this.#unrepaired) {
        this.#line.drain();
        yield* this.#repair(this.#unrepaired);
      }
      return yield* steps;
    }
    const earlier = this.#last;
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#last = promise;
    try {
      if (earlier) yield* awaited(earlier);
      return yield* steps;
    } finally {
      if (this.#last === promise) this.#last = undefined;
      resolve();
    }
  }

  *#open<T>(
    name: Uint8Array,
    steps: Steps<T>,
  ): Steps<{ result: T; hasMoved: boolean }> {
    const opens = { name, breaks: this.#breaks(), hasMoved: false };
    const overtaken = this.#unrepaired;
    this.#unrepaired = opens;
    try {
      const result = yield* steps;
      yield* this.#repair(opens);
      return { result, hasMoved: opens.hasMoved };
    } finally {
      this.#unrepaired = overtaken;
    }
  }

  *#repair(opens: Opens): Steps<void> {
    for (let repairs = 0; repairs < MAX_REPAIRS; repairs++) {
      const breaks = this.#breaks();
      if (breaks === opens.breaks) return;
      opens.breaks = breaks;
      const decoys = yield* openDecoys(this.#line, opens.name);
      closeDecoys(this.#line, decoys);
      opens.hasMoved ||= decoys.some((decoy) =>
        isStale(decoy) || decoy.code === "ENOENT"
      );
    }
  }
}
