import { setTimeout as sleep } from "node:timers/promises";
import { backoff, type Wait } from "../lock/wait.ts";
import {
  addExitTask,
  type ExitTask,
  removeExitTask,
} from "../stream/at_exit.ts";
import { system } from "../sys/current.ts";
import { followLinks } from "../sys/place.ts";
import type { Place } from "../sys/system.ts";

/**
 * Stands in for the lock of a missing file. That has no bytes to lock, and
 * creating an empty one to lock would show it to readers.
 */
export interface Reservation {
  /** The name that is reserved, at the end of any links. */
  readonly place: Place;
  release(): void;
}

const SHORTEST_POLL_MS = 2;

/** The end of a thread need not free it, as the end of the process does. */
function held(place: Place, release: () => void): Reservation {
  const task: ExitTask = { atThreadEnd: release };
  addExitTask(task);
  return {
    place,
    release() {
      removeExitTask(task);
      release();
    },
  };
}

/** Waits until `name` is reserved, or until it exists, and then gives `null`. */
export async function reserveIfMissing(
  name: Place,
  wait: Wait,
): Promise<Reservation | null> {
  for (const since = performance.now();;) {
    wait.signal?.throwIfAborted();
    if (system().stat(name)) return null;
    const place = followLinks(name);
    const release = system().reserve(place);
    if (release) {
      let missing = false;
      try {
        missing = !system().stat(place);
      } finally {
        if (!missing) release();
      }
      return missing ? held(place, release) : null;
    }
    const now = performance.now();
    const left = wait.remaining(now);
    if (left <= 0) throw wait.timeoutError(name.path, "the name");
    // Two who try at once both fail, so they must not keep in step.
    const jitter = 0.5 + Math.random();
    const delay = backoff(now - since, SHORTEST_POLL_MS) * jitter;
    await sleep(Math.min(delay, left));
  }
}
