import type { Check } from "../arguments.ts";
import { cannot, LockTimeoutError } from "../errors.ts";
import { isAbortSignal } from "../web.ts";

/** Limits on a wait for a lock. */
export interface WaitOptions {
  /**
   * Milliseconds until the wait fails with `LockTimeoutError`. There is no limit
   * by default, and 0 makes one try.
   */
  timeout?: number;
  /** Ends the wait, which then rejects with `signal.reason`. */
  signal?: AbortSignal;
}

/** Checked wait options. All the waits of one action share the time limit. */
export class Wait {
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  #since: number | undefined;

  constructor(timeout: number = Infinity, signal?: AbortSignal) {
    this.timeout = timeout;
    this.signal = signal;
  }

  static from(check: Check, options: WaitOptions): Wait {
    check.object("options", options);
    const { timeout = Infinity, signal } = options;
    if (typeof timeout !== "number") {
      throw check.expected("timeout", "a number", timeout);
    }
    if (!(timeout >= 0)) {
      throw check.rangeError(`timeout must be 0 or more, not ${timeout}`);
    }
    if (signal !== undefined && !isAbortSignal(signal)) {
      throw check.expected("signal", "an AbortSignal", signal);
    }
    return new Wait(timeout, signal);
  }

  /** When the action first had to wait, which is now if it has not yet. */
  since(now: number): number {
    return this.#since ??= now;
  }

  /** Milliseconds left. */
  remaining(now: number): number {
    return this.timeout - (now - this.since(now));
  }

  /** Call it after each refusal. */
  throwIfOver(
    subject: { path: string; describe(): string },
    now: number,
  ): void {
    this.signal?.throwIfAborted();
    if (this.remaining(now) > 0) return;
    throw this.timeoutError(subject.path, subject.describe());
  }

  timeoutError(path: string, what: string): LockTimeoutError {
    const when = this.timeout === 0 ? "" : ` after ${this.timeout} ms`;
    return new LockTimeoutError(
      `${
        cannot("lock", path)
      }: ${what} is still in use${when}; try again, or raise the timeout`,
      path,
    );
  }
}

/** The pause between two tries: a tenth of the time waited, within bounds. */
export function backoff(waited: number, shortest: number): number {
  return Math.min(Math.max(waited / 10, shortest), 16);
}
