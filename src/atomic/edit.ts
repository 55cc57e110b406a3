import { abortable } from "../abort.ts";
import type { Chunk } from "../arguments.ts";
import type { Failure } from "../failures.ts";
import { keepingContext } from "../file/descriptor_queue.ts";
import { KEEP } from "./keep.ts";
import type { ReplacePlan } from "./replace.ts";

export type Content = Uint8Array<ArrayBuffer> | null;
type Result = Chunk | typeof KEEP;
export type Change = (content: Content) => Result | PromiseLike<Result>;

/** The new content, if there is any. */
export type Applied = Uint8Array | undefined;

/** Where a change can learn the content. With `"nowhere"` it is given `null`. */
export type Input = "argument" | "file" | "nowhere";

/** A callback that takes no argument may well read the file itself. */
export function inputOf(callback: (value: never) => unknown): Input {
  return callback.length > 0 ? "argument" : "file";
}

function isThenable<T>(
  value: T | PromiseLike<T>,
): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | null)?.then === "function";
}

/** One caller's wish to give a file new content that fits in memory. */
export class Edit {
  readonly plan: ReplacePlan;
  readonly input: Input;
  readonly #change: Change;
  readonly #settle = Promise.withResolvers<void>();
  #failure: Failure | undefined;

  constructor(plan: ReplacePlan, input: Input, change: Change) {
    this.plan = plan;
    this.input = input;
    this.#change = keepingContext(change);
  }

  get reads(): boolean {
    return this.input !== "nowhere";
  }

  /** Whether its answer will say that its result is on disk. */
  get needsSync(): boolean {
    return this.plan.durable && !this.#failure;
  }

  get answered(): Promise<void> {
    return this.#settle.promise;
  }

  /** Runs the change. A failure is kept for the answer. */
  apply(content: Content): Applied | Promise<Applied> {
    const { signal } = this.plan.wait;
    try {
      signal?.throwIfAborted();
      const result = this.#change(content);
      if (!isThenable(result)) return this.#accept(result);
      return abortable(result, signal)
        .then((late) => this.#accept(late))
        .catch((error) => this.#fail(error));
    } catch (error) {
      return this.#fail(error);
    }
  }

  /** Its own failure comes before that of its batch. A second call does nothing. */
  answer(shared?: Failure): void {
    const failure = this.#failure ?? shared;
    if (failure) this.#settle.reject(failure.error);
    else this.#settle.resolve();
  }

  #accept(result: Result): Applied {
    const { check, wait } = this.plan;
    wait.signal?.throwIfAborted();
    if (result !== KEEP) return check.bytes(result, "the new content");
  }

  #fail(error: unknown): undefined {
    this.#failure = { error };
  }
}
