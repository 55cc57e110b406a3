import { onAbort } from "../abort.ts";
import { either, type Steps } from "../steps.ts";
import { clock, startTimer, stopTimer, type Timer } from "../sys/timers.ts";
import { warn } from "../sys/warn.ts";
import { nextTicket } from "./claim.ts";
import { endlessWaitError } from "./messages.ts";
import type { Wait } from "./wait.ts";
import { quietly } from "../failures.ts";
import { inAMoment, sleepSync } from "../sys/pause.ts";

/** What is waited for: a range, a name, or the head of a queue. */
export interface Subject {
  readonly path: string;
  describe(): string;
  /** Describes, once, a holder in this thread from before `ticket`. */
  findOwnHolder(ticket: number): string | undefined;
}

const WARN_AFTER_SECONDS = 5;

/** Oldest first. Their one timer also keeps the process alive. */
const waits = new Set<Waiting>();
/**
 * A ticket from each of the last seconds. They are counted, not read from the
 * clock: a holder that had no chance to run is not stuck.
 */
let seconds: number[] = [];
let watchdog: Timer | undefined;

function countSecond(): void {
  watchdog = startTimer(countSecond, 1000);
  if (seconds.push(nextTicket()) <= WARN_AFTER_SECONDS) return;
  const then = seconds.shift()!;
  for (const { order, subject } of waits) {
    if (order > then) break;
    // An error here is one that the wait itself will meet, and report.
    quietly(() => {
      const problem = subject.findOwnHolder(then);
      const waited = `Waited ${WARN_AFTER_SECONDS} s to lock "${subject.path}"`;
      if (problem) warn(`${waited}: ${problem}`);
    });
  }
}

/** The timeout, the abort and the warning of one asynchronous wait. */
export class Waiting {
  readonly order: number = nextTicket();
  readonly subject: Subject;
  readonly #wait: Wait;
  readonly #retry: () => void;
  readonly #forgetSignal: (() => void) | undefined;
  #timer: Timer | undefined;

  /** `retry` is called on an abort, and as `retryIn` says. */
  constructor(wait: Wait, subject: Subject, retry: () => void) {
    this.subject = subject;
    this.#wait = wait;
    this.#retry = retry;
    this.#forgetSignal = onAbort(wait.signal, retry);
    if (waits.add(this).size > 1) return;
    seconds = [];
    countSecond();
  }

  /** Or at the timeout, if that comes first. 0 is in a moment. */
  retryIn(delay: number, now: number): void {
    stopTimer(this.#timer);
    if (delay === 0) return inAMoment(this.#retry);
    delay = Math.max(0, Math.min(delay, this.#wait.remaining(now)));
    if (delay < Infinity) this.#timer = startTimer(this.#retry, delay);
  }

  end(): void {
    stopTimer(this.#timer);
    this.#forgetSignal?.();
    if (waits.delete(this) && waits.size === 0) stopTimer(watchdog);
  }
}

/** Repeats `attempt` until it gives something other than `undefined`. */
export function* poll<T>(
  wait: Wait,
  subject: Subject,
  pause: (waited: number) => number,
  attempt: () => Steps<T | undefined>,
): Steps<T> {
  const since = clock();
  let waiting: Waiting | undefined, ring: (() => void) | undefined;
  try {
    for (;;) {
      wait.signal?.throwIfAborted();
      const outcome = yield* attempt();
      if (outcome !== undefined) return outcome;
      const now = clock(), delay = pause(now - since);
      wait.throwIfOver(subject, now);
      yield* either(
        () => {
          const problem = subject.findOwnHolder(Infinity);
          if (problem) throw endlessWaitError(subject.path, problem);
          sleepSync(Math.min(delay, wait.remaining(now)));
        },
        () => {
          (waiting ??= new Waiting(wait, subject, () => ring!())).retryIn(
            delay,
            now,
          );
          return new Promise<void>((resolve) => ring = resolve);
        },
      );
    }
  } finally {
    waiting?.end();
  }
}
