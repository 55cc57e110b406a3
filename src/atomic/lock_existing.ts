import {
  type Locked,
  type LockedOpen,
  openLocked,
  READ_ONLY,
} from "../file/open_locked.ts";
import type { Wait } from "../lock/wait.ts";
import { WHOLE_FILE } from "../range.ts";
import { orNull, type Steps } from "../steps.ts";
import { syscall } from "../sys/syscall.ts";
import type { FilePath } from "../sys/system.ts";
import { reserve } from "./reservation.ts";

export interface TargetPlan {
  /** Whether the old content will be read. */
  readonly read: boolean;
  readonly wait: Wait;
  /** Runs in its turn, before the lock, so that it cannot upset the order. */
  readonly prepare?: () => Steps<void>;
}

export function* leadsTo(
  filePath: FilePath,
  { status }: Locked,
): Steps<boolean> {
  return (yield* syscall("stat", filePath))?.id === status.id;
}

function unlessRunning(name: FilePath, plan: LockedOpen): Steps<Locked | null> {
  return orNull(["ETXTBSY"], openLocked(name, plan));
}

function planOf({ read, wait }: TargetPlan, toBeReplaced: boolean): LockedOpen {
  return {
    request: { ...READ_ONLY, read, write: true, toBeReplaced },
    durable: false,
    purpose: "file",
    range: WHOLE_FILE,
    mode: "exclusive",
    wait,
  };
}

/**
 * A running program cannot be opened for writing, and so not locked as exclusive.
 * A shared lock keeps writers out, and the reservation others who do the same.
 */
function* evenIfRunning(reserved: FilePath, plan: LockedOpen): Steps<Locked> {
  const shared = { ...plan, request: READ_ONLY, mode: "shared" } as const;
  return (yield* unlessRunning(reserved, plan)) ??
    (yield* openLocked(reserved, shared));
}

function* lockRunning(name: FilePath, plan: LockedOpen): Steps<Locked | null> {
  const { filePath, release } = yield* reserve(name, plan.wait);
  let old: Locked | undefined, kept = false;
  try {
    // During the wait, another file may have taken the name, or a link have moved.
    old = yield* evenIfRunning(filePath, plan);
    old.channel.onClose = release;
    kept = yield* leadsTo(name, old);
    return kept ? old : null;
  } finally {
    if (!kept) {
      old?.channel.discard();
      release();
    }
  }
}

function* lockAnyhow(name: FilePath, plan: LockedOpen): Steps<Locked | null> {
  return (yield* unlessRunning(name, plan)) ?? (yield* lockRunning(name, plan));
}

/** Locks the file at `name` in order to replace it. Gives `null` if it has gone. */
export function lockExisting(
  name: FilePath,
  target: TargetPlan,
): Steps<Locked | null> {
  return orNull(["ENOENT"], lockAnyhow(name, planOf(target, false)));
}

/** The same for a name that the caller has reserved. */
export function lockReserved(
  filePath: FilePath,
  target: TargetPlan,
): Steps<Locked | null> {
  return orNull(["ENOENT"], evenIfRunning(filePath, planOf(target, true)));
}
