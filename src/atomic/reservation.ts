import { basename } from "node:path";
import { nextTicket } from "../lock/claim.ts";
import { backoff, type Wait } from "../lock/wait.ts";
import { poll, type Subject } from "../lock/waiting.ts";
import {
  addExitTask,
  type ExitTask,
  removeExitTask,
} from "../sys/exit_tasks.ts";
import { system } from "../sys/current.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import { foldName } from "../sys/fold_name.ts";
import { creating, followingLinks } from "../sys/file_path.ts";
import { beside } from "../sys/path_parts.ts";
import type { FilePath } from "../sys/system.ts";
import { runSync, type Steps } from "../steps.ts";
import { syscall } from "../sys/syscall.ts";

/**
 * Stands in for the lock of a missing file. That has no bytes to lock, and
 * creating an empty one to lock would show it to readers.
 */
export interface Reservation {
  /** The name that is reserved, at the end of any links. */
  readonly filePath: FilePath;
  /** A second call does nothing. */
  release(): void;
}

const SHORTEST_POLL_MS = 2;

/** This thread's reservations, and their tickets. None is warned of twice. */
const held = new Map<Reservation, number>();

function* tryReserve(name: FilePath): Steps<Reservation | undefined> {
  const filePath = yield* followingLinks(name);
  const giveUp = yield* creating(filePath, syscall("reserve", filePath));
  if (!giveUp) return;
  const release = (): void => {
    removeExitTask(task);
    if (held.delete(reservation)) giveUp();
  };
  const reservation = { filePath, release };
  // The end of a thread need not free it, as the end of the process does.
  const task: ExitTask = { atThreadEnd: release };
  addExitTask(task);
  held.set(reservation, nextTicket());
  return reservation;
}

/** Equal for two places that take the same reservation. */
function keyOf(filePath: FilePath): string {
  // A warning is not worth a wait for a server.
  if (fileSystemOf(filePath).server) return foldName(filePath.absolute);
  filePath = runSync(followingLinks(filePath));
  const directory = system().stat(beside(filePath, "."));
  return `${directory?.id}/${foldName(basename(filePath.absolute))}`;
}

function subjectOf(name: FilePath): Subject {
  return {
    path: name.path,
    describe: () => "the name",
    findOwnHolder(ticket) {
      for (const [reservation, granted] of held) {
        const { filePath } = reservation;
        if (granted > ticket || keyOf(filePath) !== keyOf(name)) {
          continue;
        }
        held.set(reservation, Infinity);
        return `it counts as the same name as "${filePath.path}", which this thread's own replacement holds; let that end first, and do not wait for this one inside its callback`;
      }
    },
  };
}

/** Two who try at once both fail, so they must not keep in step. */
function pause(waited: number): number {
  return backoff(waited, SHORTEST_POLL_MS) * (0.5 + Math.random());
}

export function reserve(name: FilePath, wait: Wait): Steps<Reservation> {
  return poll(wait, subjectOf(name), pause, () => tryReserve(name));
}

/** Waits until `name` is reserved, or until it exists, and then gives `null`. */
export function reserveIfMissing(
  name: FilePath,
  wait: Wait,
): Steps<Reservation | null> {
  return poll(wait, subjectOf(name), pause, function* () {
    if (yield* syscall("stat", name)) return null;
    const reservation = yield* tryReserve(name);
    if (!reservation) return;
    let missing = false;
    try {
      missing = !(yield* syscall("stat", reservation.filePath));
    } finally {
      if (!missing) reservation.release();
    }
    return missing ? reservation : null;
  });
}
