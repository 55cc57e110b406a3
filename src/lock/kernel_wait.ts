import { system } from "../sys/current.ts";
import type { KernelLock } from "../sys/system.ts";
import type { Wakeable } from "./claim.ts";
import type { DescriptorLocks } from "./descriptor_locks.ts";
import { backoff } from "./wait.ts";
import { wake } from "./wake.ts";
import { afterThisJob } from "../sys/timers.ts";

/** Most locks are held for less than a timer can wait, so at first it tries sooner. */
const EAGER_MS = 4;
/** Shorter waits poll, which spares most programs a helper thread. */
const SLEEP_AFTER_MS = 25;
/** A sleeper still wakes now and then, to tend its gate. */
const SHORTEST_SLEEP_MS = 250, LONGEST_SLEEP_MS = 1000;
/** Past this many waits on a file, one watches each lock for all it keeps out. */
const CROWD = 64;
/** The time between polls grows with the pollers, so their cost is bounded. */
const MS_PER_POLLER = 0.1;

let pollers = 0;

/** How a waiter learns that another thread or process has let go. */
export class KernelWait {
  readonly #descriptor: DescriptorLocks;
  readonly #waiter: Wakeable;
  #stopSleeping: (() => void) | undefined;
  /** The start of the range that it sleeps on, which an append can leave behind. */
  #sleepStart = 0;
  #polling = false;
  /** The lock that it watches for a crowd. */
  #watched: string | undefined;
  /** The crowd that it is part of. */
  #crowd: Set<Wakeable> | undefined;

  constructor(descriptor: DescriptorLocks, waiter: Wakeable) {
    this.#descriptor = descriptor;
    this.#waiter = waiter;
    descriptor.state.kernelWaits++;
  }

  /** Call it after each refusal. Gives the time after which to try again. */
  next(reason: "locked" | "gated", now: number): number {
    const descriptor = this.#descriptor;
    const { claim } = this.#waiter;
    const waited = now - claim.since;
    this.#stopPolling();
    // A server's waiters poll, and their attempts tend their gates.
    if (descriptor.server) return backoff(waited, 1);
    if (waited < EAGER_MS && descriptor.state.kernelWaits === 1) return 0;
    const blocker = descriptor.blockerOf(claim);
    if (
      this.#joinCrowd(descriptor.state.kernelWaits > CROWD ? blocker : null)
    ) {
      this.#wakeUp();
      descriptor.lowerGate(claim);
      return Infinity;
    }
    descriptor.tendGate(claim, blocker, now);
    // A helper has a description of its own, which our own locks would keep out.
    const maySleep = reason === "locked" && waited >= SLEEP_AFTER_MS &&
      !descriptor.data.touches(claim);
    if (!maySleep) this.#wakeUp();
    else if (this.#sleep()) {
      return Math.min(Math.max(waited, SHORTEST_SLEEP_MS), LONGEST_SLEEP_MS);
    }
    this.#polling = true;
    const delay = reason === "gated" ? 1 : backoff(waited, 1);
    return Math.max(delay, ++pollers * MS_PER_POLLER);
  }

  end(): void {
    this.#descriptor.state.kernelWaits--;
    this.#stopPolling();
    this.#wakeUp();
    this.#descriptor.lowerGate(this.#waiter.claim);
    this.#joinCrowd(null);
  }

  /** Says whether another watches `blocker` already, and will wake this one. */
  #joinCrowd(blocker: KernelLock | null): boolean {
    const { crowds } = this.#descriptor.state;
    const key = blocker
      ? `${blocker.start} ${blocker.end} ${blocker.mode}`
      : undefined;
    this.#crowd?.delete(this.#waiter);
    this.#crowd = undefined;
    const watched = this.#watched;
    if (key === watched) return false;
    const abandoned = watched === undefined ? undefined : crowds.get(watched);
    if (watched !== undefined) crowds.delete(watched);

    this.#crowd = key === undefined
      ? undefined
      : crowds.get(key)?.add(this.#waiter);
    this.#watched = this.#crowd ? undefined : key;
    if (this.#watched !== undefined) crowds.set(this.#watched, new Set());
    // Later, because this waiter is in the middle of its own step.
    if (abandoned?.size) afterThisJob(() => wake(abandoned));
    return this.#crowd !== undefined;
  }

  #sleep(): boolean {
    const { file, sleepers } = this.#descriptor;
    const waiter = this.#waiter;
    const ring = (): void => {
      this.#stopSleeping = undefined;
      sleepers.delete(waiter);
      waiter.retry();
    };
    const { claim } = waiter;
    if (claim.start !== this.#sleepStart) this.#wakeUp();
    this.#sleepStart = claim.start;
    this.#stopSleeping ??=
      system().watchLock?.(file, claim, claim.mode, ring) ?? undefined;
    if (this.#stopSleeping) sleepers.add(waiter);
    return this.#stopSleeping !== undefined;
  }

  #wakeUp(): void {
    this.#stopSleeping?.();
    this.#stopSleeping = undefined;
    this.#descriptor.sleepers.delete(this.#waiter);
  }

  #stopPolling(): void {
    if (this.#polling) pollers--;
    this.#polling = false;
  }
}
