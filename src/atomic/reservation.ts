import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  backoff,
  type Wait,
  WARN_AFTER_MS,
  warnOfOwnHolder,
} from "../lock/wait.ts";
import {
  addExitTask,
  type ExitTask,
  removeExitTask,
} from "../stream/at_exit.ts";
import { system } from "../sys/current.ts";
import { foldName } from "../sys/fold_name.ts";
import { beside, followLinks } from "../sys/place.ts";
import type { Place } from "../sys/system.ts";

/**
 * Stands in for the lock of a missing file. That has no bytes to lock, and
 * creating an empty one to lock would show it to readers.
 */
export interface Reservation {
  /** The name that is reserved, at the end of any links. */
  readonly place: Place;
  /** A second call does nothing. */
  release(): void;
}

const SHORTEST_POLL_MS = 2;

/** This thread's reservations, and since when. None is warned of twice. */
const held = new Map<Reservation, number>();

function tryReserve(name: Place): Reservation | null {
  const place = followLinks(name);
  const giveUp = system().reserve(place);
  if (!giveUp) return null;
  const release = (): void => {
    removeExitTask(task);
    if (held.delete(reservation)) giveUp();
  };
  const reservation = { place, release };
  // The end of a thread need not free it, as the end of the process does.
  const task: ExitTask = { atThreadEnd: release };
  addExitTask(task);
  held.set(reservation, performance.now());
  return reservation;
}

/** Equal for two places that take the same reservation. */
function keyOf(place: Place): string {
  const directory = system().stat(beside(place, "."));
  return `${directory?.id}/${foldName(basename(place.absolute))}`;
}

function warnIfOwn(name: Place, now: number): void {
  const key = keyOf(followLinks(name));
  for (const [reservation, since] of held) {
    const { place } = reservation;
    if (now - since < WARN_AFTER_MS || keyOf(place) !== key) continue;
    held.set(reservation, Infinity);
    warnOfOwnHolder(
      name.path,
      `it counts as the same name as "${place.path}", which this thread's own replacement holds; let that end first, and do not wait for this one inside its callback`,
    );
  }
}

/** Tries `attempt` until it gives something other than `undefined`. */
async function poll<T>(
  name: Place,
  wait: Wait,
  attempt: () => T | undefined,
): Promise<T> {
  const since = performance.now();
  for (let warnAt = since + WARN_AFTER_MS;;) {
    wait.signal?.throwIfAborted();
    const outcome = attempt();
    if (outcome !== undefined) return outcome;
    const now = performance.now();
    const left = wait.remaining(now);
    if (left <= 0) throw wait.timeoutError(name.path, "the name");
    if (now >= warnAt) {
      warnIfOwn(name, now);
      warnAt = now + WARN_AFTER_MS;
    }
    // Two who try at once both fail, so they must not keep in step.
    const jitter = 0.5 + Math.random();
    const delay = backoff(now - since, SHORTEST_POLL_MS) * jitter;
    await sleep(Math.min(delay, left));
  }
}

export function reserve(name: Place, wait: Wait): Promise<Reservation> {
  return poll(name, wait, () => tryReserve(name) ?? undefined);
}

/** Waits until `name` is reserved, or until it exists, and then gives `null`. */
export function reserveIfMissing(
  name: Place,
  wait: Wait,
): Promise<Reservation | null> {
  return poll(name, wait, () => {
    if (system().stat(name)) return null;
    const reservation = tryReserve(name);
    if (!reservation) return;
    let missing = false;
    try {
      missing = !system().stat(reservation.place);
    } finally {
      if (!missing) reservation.release();
    }
    return missing ? reservation : null;
  });
}
