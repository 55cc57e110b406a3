import { AsyncLocalStorage, AsyncResource } from "node:async_hooks";
import { onAbort } from "../abort.ts";
import type { Wait } from "../lock/wait.ts";
import { awaited, runAsync, type Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { clock, startTimer, stopTimer, type Timer } from "../sys/timers.ts";

/**
 * Calls that open a few files and close them again, such as `update`, queue
 * while many are running, so that they do not run out of descriptors.
 *
 * Those that wait for a lock count as running. So that one busy file cannot hold
 * up the rest, half the room is kept for calls that are the oldest on their path.
 *
 * A running call may be waiting for one that its callback has made. So each can
 * always sponsor one such call past the queue. Calls whose time is up pass it one
 * at a time too, for a last try at their lock.
 *
 * @module
 */

/** A call holds up to three, a sponsored one as many, and the program its own. */
const DESCRIPTORS_PER_CALL = 8;
/** So few fit under any limit, which therefore need not be asked for. */
const FEW = 4;
/** All may be waiting for one that is queued, so this often one is let in. */
const STANDSTILL_MS = 1000;

const context = new AsyncLocalStorage<QueuedCall>();
const queue = new Set<QueuedCall>();
/** Those in the queue that are the oldest on their path. */
const oldest = new Set<QueuedCall>();
/** The calls that are queued or running, in their order. */
const byPath = new Map<string, Set<QueuedCall>>();
const running = new Set<QueuedCall>();
let capacity = FEW;
let standstill: Timer | undefined;

function hasRoom(isOldest: boolean): boolean {
  return running.size < (isOldest ? capacity : capacity / 2);
}

function learnCapacity(): void {
  const limit = system().descriptorLimit?.() ?? Infinity;
  capacity = Math.max(FEW, limit / DESCRIPTORS_PER_CALL);
}

/**
 * The call that the running ones are likeliest to wait for: the newest, apart from
 * those that would only join them in waiting for the same file.
 */
function likeliestWayOut(): QueuedCall | undefined {
  const stuck = new Set([...running].map(({ path }) => path));
  const calls = [...queue];
  return calls.findLast(({ path }) => !stuck.has(path)) ?? calls.at(-1);
}

function watchForStandstill(): void {
  stopTimer(standstill);
  if (queue.size === 0) return;
  standstill = startTimer(() => {
    likeliestWayOut()?.start();
    watchForStandstill();
  }, STANDSTILL_MS);
}

/** The running call from whose callback this is asked. */
export function enclosingCall(): QueuedCall | undefined {
  return context.getStore();
}

/** For a callback that another's call will run: all else of its context stays. */
export function keepingContext<A, R>(
  callback: (argument: A) => R,
): (argument: A) => R {
  // `AsyncLocalStorage.snapshot` does the same at many times the cost.
  const caller = new AsyncResource("lockstream");
  return (argument) => {
    const call = enclosingCall()!;
    return caller.runInAsyncScope(() => context.run(call, callback, argument));
  };
}

export class QueuedCall {
  /** Stands for no call, and sponsors those whose time is up. */
  static readonly #overdue = new QueuedCall("");
  static {
    this.#overdue.#state = "running";
  }

  readonly path: string;
  #state: "new" | "queued" | "running" | "ended" = "new";
  #onStart: (() => void) | undefined;
  /** Those that this one waits for, and the one of them that it has let in. */
  #wanted: Set<QueuedCall> | undefined;
  #sponsored: QueuedCall | undefined;
  #sponsor: QueuedCall | undefined;

  constructor(path: string) {
    this.path = path;
  }

  /** For `runAsync` only. `sponsors` are the running calls that wait for this one. */
  *run<T>(
    wait: Wait,
    work: Steps<T>,
    sponsors: Iterable<QueuedCall | undefined> = [enclosingCall()],
  ): Steps<T> {
    wait.signal?.throwIfAborted();
    const peers = byPath.get(this.path) ?? new Set();
    byPath.set(this.path, peers.add(this));
    try {
      if (running.size >= FEW / 2 && queue.size === 0) learnCapacity();
      if (hasRoom(peers.size === 1)) this.start();
      else {
        if (peers.size === 1) oldest.add(this);
        yield* awaited(this.#enqueue(wait, sponsors));
      }
      return yield* awaited(context.run(this, runAsync, work) as Promise<T>);
    } finally {
      this.#end(peers);
    }
  }

  /** Lets `call` start without room, now or after those sponsored before. */
  sponsor(call: QueuedCall): void {
    if (this.#state !== "running" || call.#state !== "queued") return;
    (this.#wanted ??= new Set()).add(call);
    this.#sponsorNext();
  }

  start(): void {
    queue.delete(this);
    oldest.delete(this);
    this.#state = "running";
    running.add(this);
    this.#onStart?.();
  }

  #enqueue(
    wait: Wait,
    sponsors: Iterable<QueuedCall | undefined>,
  ): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const { signal, timeout } = wait;
    const forget = onAbort(signal, () => reject(signal!.reason));
    const timer = timeout === Infinity ? undefined : startTimer(
      () => QueuedCall.#overdue.sponsor(this),
      Math.max(0, wait.remaining(clock())),
    );
    this.#onStart = resolve;
    this.#state = "queued";
    if (queue.add(this).size === 1) watchForStandstill();
    for (const sponsor of sponsors) sponsor?.sponsor(this);
    return promise.finally(() => (forget?.(), stopTimer(timer)));
  }

  #sponsorNext(): void {
    for (const call of this.#wanted ?? []) {
      if (this.#sponsored) return;
      this.#wanted!.delete(call);
      if (call.#state !== "queued") continue;
      this.#sponsored = call;
      call.#sponsor = this;
      call.start();
    }
  }

  #end(peers: Set<QueuedCall>): void {
    running.delete(this);
    this.#state = "ended";
    this.#wanted = undefined;
    queue.delete(this);
    oldest.delete(this);
    peers.delete(this);
    const [next] = peers;
    if (!next) byPath.delete(this.path);
    else if (next.#state === "queued") oldest.add(next);
    if (this.#sponsor) {
      this.#sponsor.#sponsored = undefined;
      this.#sponsor.#sponsorNext();
    }
    for (const calls of [oldest, queue]) {
      for (const call of calls) {
        if (!hasRoom(calls === oldest)) break;
        call.start();
      }
    }
    if (queue.size === 0) stopTimer(standstill);
  }
}
