import { Buffer } from "node:buffer";
import { hasCode } from "../errors.ts";
import { quietly } from "../failures.ts";
import { pace } from "../io/pace.ts";
import { Wait } from "../lock/wait.ts";
import { awaited, runAsync, runSync, type Steps } from "../steps.ts";
import {
  addExitTask,
  currentExit,
  type Exit,
  type ExitTask,
} from "../sys/exit_tasks.ts";
import { sleepSync } from "../sys/pause.ts";
import { afterThisJob, clock, inNextTurn, sleep } from "../sys/timers.ts";
import { BACKLOG_BATCH_SIZE, Batch, BATCH_SIZE } from "./batch.ts";
import { Outcome } from "./outcome.ts";
import { INTERRUPTED, type Outlet } from "./outlet.ts";
import { forgive, judge } from "./patience.ts";

/** How long an exit or a `flushSync` waits for a log's lock. */
const BLOCKING_PATIENCE_MS = 5000;
/** The same after an abort, or an error that may be survived. */
const BRIEF_PATIENCE_MS = 500;
const SMALL_MEMORY = 1024, MAX_SPARE = 16 * 1024;
const NO_WAIT = new Wait(0);

export interface QueuePlan {
  readonly syncEach: boolean;
  /** Its time limit applies to each wait anew. */
  readonly wait: Wait;
  /** `outcomes` have been rejected, and so many `records` lost. */
  onLoss(error: unknown, outcomes: Outcome[], records: number): void;
}

/** The queues that hold records, or have in this turn. */
const busy = new Set<LogQueue>();

/** All logs share the time limit of an exit, so that their waits do not add up. */
const exitWaits = new WeakMap<Exit, Wait>();

function waitAt(exit: Exit): Wait {
  const patience = exit.certain ? BLOCKING_PATIENCE_MS : BRIEF_PATIENCE_MS;
  if (!exitWaits.has(exit)) exitWaits.set(exit, new Wait(patience));
  return exitWaits.get(exit)!;
}

const exitTask: ExitTask = {
  atExit(exit) {
    for (const queue of busy) queue.drainAt(exit);
  },
};

const isKeptOut = (error: unknown): boolean =>
  hasCode(error, "ERR_LOCK_TIMEOUT", "EDEADLK");

/** Records on their way into a log, in order. */
export class LogQueue {
  /** Bytes not written yet. */
  size = 0;
  readonly #outlet: Outlet;
  readonly #plan: QueuePlan;
  readonly #batches: Batch[] = [];
  readonly #afterAbort = new Wait(BRIEF_PATIENCE_MS);
  #latest: Outcome | undefined;
  /** Of the batch that was last in the queue. */
  #lastSize = 0;
  /** The memory of a small batch that is over. */
  #spare: Buffer | undefined;
  #scheduled = false;
  #draining = false;
  #drained: Promise<void> | undefined;
  #synced: Promise<void> | undefined;

  constructor(outlet: Outlet, plan: QueuePlan) {
    this.#outlet = outlet;
    this.#plan = plan;
    addExitTask(exitTask);
  }

  /** Resolves when every record added so far is written or lost. */
  async settled(): Promise<void> {
    this.#hurry();
    await this.#latest?.settled();
    await this.#synced;
  }

  async close(): Promise<void> {
    await this.settled();
    await this.#drained;
    await this.#outlet.close();
  }

  add(record: string | Uint8Array): Outcome {
    let batch = this.#batches.at(-1);
    if (!batch?.isOpen) batch = this.#openBatch();
    const before = batch.size;
    batch.add(record);
    this.size += batch.size - before;
    const exit = currentExit();
    if (exit) this.drainAt(exit);
    else if (
      Math.floor(batch.size / BATCH_SIZE) > Math.floor(before / BATCH_SIZE)
    ) this.#writeWhileFree();
    return batch.outcome;
  }

  /** Throws if it is kept out, and then leaves the records queued. */
  flushSync(): void {
    const exit = currentExit();
    const timeout = Math.min(this.#plan.wait.timeout, BLOCKING_PATIENCE_MS);
    if (exit) this.drainAt(exit);
    else {this.#drainSync(() =>
        this.#outlet.put(this.#batches[0], new Wait(timeout))
      );}
    if (this.#plan.syncEach) this.#outlet.syncSync();
  }

  drainAt(exit: Exit): void {
    const outlet = this.#outlet, batches = this.#batches, wait = waitAt(exit);
    try {
      this.#drainSync(() => outlet.put(batches[0], wait), wait);
    } catch (error) {
      if (!exit.certain) return;
      if (!outlet.force) return this.#lose(error, batches.length);
      this.#drainSync(() => outlet.force!(batches[0]), wait);
    }
  }

  #openBatch(): Batch {
    const previous = this.#batches.at(-1);
    const limit = previous ? BACKLOG_BATCH_SIZE : BATCH_SIZE;
    // Whoever has just filled one batch is likely to fill the next.
    const busyNow = (previous?.size ?? this.#lastSize) >= BATCH_SIZE;
    const outcome = this.#latest = new Outcome(this.#hurry);
    const memory = busyNow
      ? Buffer.allocUnsafe(limit + 4096)
      : this.#spare ?? Buffer.allocUnsafe(SMALL_MEMORY);
    if (memory === this.#spare) this.#spare = undefined;
    const batch = new Batch(outcome, memory, limit);
    this.#batches.push(batch);
    if (!this.#scheduled) {
      this.#scheduled = true;
      busy.add(this);
      inNextTurn(this.#onTurn);
    }
    return batch;
  }

  readonly #onTurn = (): void => {
    this.#scheduled = false;
    this.#startDraining();
    this.#leaveIfIdle();
  };

  #leaveIfIdle(): void {
    if (!this.#scheduled && this.#batches.length === 0) busy.delete(this);
  }

  /** Somebody waits, so the records of the rest of the turn go without them. */
  readonly #hurry = (): void => afterThisJob(this.#startDraining);

  readonly #startDraining = (): void => {
    if (this.#draining || this.#batches.length === 0) return;
    this.#draining = true;
    this.#drained = runAsync(this.#drain());
  };

  *#drain(): Steps<void> {
    const { timeout, signal } = this.#plan.wait, batches = this.#batches;
    while (batches.length > 0) {
      const now = clock(), turn = pace(now);
      if (turn) yield* awaited(turn);
      if (batches.length === 0) break;
      // An abort flushes too, and another writer's lock is soon over.
      const wait = signal?.aborted
        ? this.#afterAbort
        : new Wait(timeout, signal);
      try {
        if (turn || !this.#outlet.putAtOnce?.(batches[0], now)) {
          yield* this.#outlet.put(batches[0], wait);
        }
        this.#answer();
      } catch (error) {
        if (error === INTERRUPTED) continue;
        if (wait.signal?.aborted && error === signal!.reason) continue;
        const cutShort = signal?.aborted && isKeptOut(error);
        const pause = this.#troubled(cutShort ? signal.reason : error);
        if (pause > 0) yield* awaited(sleep(pause));
      }
    }
    this.#draining = false;
  }

  /** Throws only if it is kept out. Nothing is tried again past `limit`. */
  #drainSync(attempt: () => Steps<void>, limit?: Wait): void {
    // Another log may be of the same file, and in the middle of a record.
    for (const queue of busy) {
      if (queue === this || queue.#outlet.holdsLock) queue.#interrupt();
    }
    while (this.#batches.length > 0) {
      try {
        runSync(attempt());
        this.#answer();
      } catch (error) {
        if (isKeptOut(error)) throw error;
        if (!limit || limit.remaining(clock()) > 0) {
          sleepSync(this.#troubled(error));
        } else this.#lose(error, this.#batches.length);
      }
    }
  }

  /** Keeps a loop that never yields from filling the queue. */
  #writeWhileFree(): void {
    const outlet = this.#outlet, batches = this.#batches;
    if (outlet.isBusy) return;
    this.#interrupt();
    try {
      while (batches.length > 0 && !outlet.isBusy) {
        runSync(outlet.put(batches[0], NO_WAIT));
        this.#answer();
      }
    } catch (error) {
      if (!isKeptOut(error)) this.#troubled(error);
    }
  }

  #interrupt(): void {
    try {
      this.#outlet.interrupt();
      if (this.#batches[0]?.recordsLeft === 0) this.#answer();
    } catch (error) {
      this.#troubled(error);
    }
  }

  /** Ends an attempt that went well, and answers the batch if that was all of it. */
  #answer(): void {
    forgive(this.#batches);
    if (this.#batches[0]?.recordsLeft !== 0) return;
    const batch = this.#shift(), { outcome } = batch;
    if (!this.#plan.syncEach) return outcome.resolve();
    this.#synced = Promise.all([this.#outlet.sync(), this.#synced]).then(
      outcome.resolve,
      (error) => {
        outcome.reject(error);
        this.#plan.onLoss(error, [outcome], batch.records);
      },
    );
  }

  /** Ends an attempt that failed. Gives the pause before the next. */
  #troubled(error: unknown): number {
    const { lost, pause } = judge(error, this.#batches, clock());
    if (lost > 0) this.#lose(error, lost);
    return pause;
  }

  #lose(error: unknown, count: number): void {
    quietly(() => this.#outlet.letGo());
    const lost = Array.from({ length: count }, () => this.#shift());
    const outcomes = lost.map(({ outcome }) => outcome);
    for (const outcome of outcomes) outcome.reject(error);
    const records = lost.reduce((sum, batch) => sum + batch.recordsLeft, 0);
    this.#plan.onLoss(error, outcomes, records);
  }

  #shift(): Batch {
    const batch = this.#batches.shift()!;
    this.size -= this.#lastSize = batch.size;
    if (batch.memory.length <= MAX_SPARE) this.#spare = batch.memory;
    this.#leaveIfIdle();
    return batch;
  }
}
