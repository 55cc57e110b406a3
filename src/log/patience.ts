import { hasCode } from "../errors.ts";
import type { Batch } from "./batch.ts";

/** How long a record is tried again. */
const PATIENCE_MS = 1500;
const SHORTEST_PAUSE_MS = 1, LONGEST_PAUSE_MS = 100;

/** Failures that may pass, and after which the failed call has written nothing. */
const PASSING = [
  ...["ENOSPC", "EDQUOT", "ENOMEM", "ENOBUFS", "EMFILE", "ENFILE"],
  ...["EACCES", "EPERM", "EROFS", "ENOENT", "ENOTDIR", "ESTALE"],
  ...["EBUSY", "EAGAIN", "ENXIO"],
];

export interface Verdict {
  /** How many batches to give up, from the first on. */
  readonly lost: number;
  /** Milliseconds until the others are tried again. */
  readonly pause: number;
}

/** What becomes of the queue after a failed attempt. Each batch gets its full time. */
export function judge(error: unknown, queue: Batch[], now: number): Verdict {
  if (!hasCode(error, ...PASSING)) return { lost: queue.length, pause: 0 };
  let lost = 0;
  for (const batch of queue) {
    batch.isSealed = true;
    if (now - (batch.troubledSince ??= now) >= PATIENCE_MS) lost++;
  }
  if (lost === queue.length) return { lost, pause: 0 };
  const waited = now - queue[lost].troubledSince!;
  const pause = Math.min(Math.max(waited, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
  return { lost, pause };
}

/** A write has succeeded, so the next failure begins the count anew. */
export function forgive(queue: Batch[]): void {
  if (queue[0]?.troubledSince === undefined) return;
  for (const batch of queue) batch.troubledSince = undefined;
}
