import { hasCode } from "../errors.ts";
import {
  type Locked,
  type LockedOpen,
  openLocked,
  READ_ONLY,
} from "../file/open_locked.ts";
import type { Wait } from "../lock/wait.ts";
import { WHOLE_FILE } from "../range.ts";
import type { Place } from "../sys/system.ts";
import { reserve } from "./reservation.ts";

export interface TargetPlan {
  /** Whether the old content will be read. */
  readonly read: boolean;
  readonly wait: Wait;
}

/**
 * A running program cannot be opened for writing, and so not locked as exclusive.
 * A shared lock keeps writers out, and the reservation others who do the same.
 */
async function lockRunning(name: Place, plan: LockedOpen): Promise<Locked> {
  const { release } = await reserve(name, plan.wait);
  try {
    const old = await openLocked(name, {
      ...plan,
      request: READ_ONLY,
      mode: "shared",
    });
    old.channel.onClose = release;
    return old;
  } catch (error) {
    release();
    throw error;
  }
}

/** Locks the file at `name` in order to replace it. Gives `null` if there is none. */
export function lockExisting(
  name: Place,
  { read, wait }: TargetPlan,
): Promise<Locked | null> {
  const plan: LockedOpen = {
    request: { read, write: true, append: false, create: "never", mode: 0 },
    durable: false,
    purpose: "file",
    range: WHOLE_FILE,
    mode: "exclusive",
    wait,
  };
  return openLocked(name, plan)
    .catch((error) =>
      hasCode(error, "ETXTBSY")
        ? lockRunning(name, plan)
        : Promise.reject(error)
    )
    .catch((error) => hasCode(error, "ENOENT") ? null : Promise.reject(error));
}
