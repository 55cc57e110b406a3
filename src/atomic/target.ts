import { ignore } from "../failures.ts";
import type { Locked } from "../file/open_locked.ts";
import { unstableIdsError } from "../file/restarts.ts";
import { unlessSilent } from "../lock/silence.ts";
import type { Wait } from "../lock/wait.ts";
import { WHOLE_FILE } from "../range.ts";
import { followingLinks } from "../sys/file_path.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import type { FilePath } from "../sys/system.ts";
import { systemError } from "../sys/system_error.ts";
import {
  leadsTo,
  lockExisting,
  lockReserved,
  type TargetPlan,
} from "./lock_existing.ts";
import { reserve, reserveIfMissing } from "./reservation.ts";
import { inNameQueue, type Member } from "./name_queue.ts";
import { clock, sleep } from "../sys/timers.ts";
import { either, type Steps } from "../steps.ts";

/** A waiter that takes longer to notice a free lock is not running. */
const HEAD_START_MS = 100;

/** The exclusive right to put a new file under a name. */
export interface Target {
  /** At the end of any links. */
  readonly filePath: FilePath;
  /** The file that is there, locked; `null` if there is none. */
  readonly old: Locked | null;
  /** Call it just before publishing. Throws if the caller has given up. */
  commit(): void;
}

type Work = (target: Target) => Steps<void>;

/** Someone who reserves no names has created the file meanwhile. */
export class NameTaken extends Error {}

/** Runs `work` if `name` is missing, with it reserved. Says if that made it. */
export function* whileMissing(
  name: FilePath,
  wait: Wait,
  work: Work,
): Steps<boolean> {
  const run = (held: Held): Steps<boolean> => runReserved(name, wait, held);
  return yield* withRight(name, wait, work, run);
}

/**
 * Runs `work` with the file at `name` locked, or with its name reserved. If the
 * name gets taken all the same, `work` runs again on the file that took it.
 * A caller who is already at the `head` of the name queue says so.
 */
export function withTarget(
  name: FilePath,
  plan: TargetPlan,
  work: Work,
  head?: Member,
): Steps<void> {
  if (!fileSystemOf(name).stableIds) {
    throw unstableIdsError("replace", name.path);
  }
  const run = (held: Held): Steps<void> => runUntilDone(name, plan, held);
  return withRight(name, plan.wait, work, run, head);
}

function* runUntilDone(
  name: FilePath,
  plan: TargetPlan,
  work: Held,
): Steps<void> {
  const { replacesOpenFile } = fileSystemOf(name);
  if (plan.prepare) yield* plan.prepare();
  for (let done = false; !done;) {
    if (!replacesOpenFile) {
      done = yield* runReservedThroughout(name, plan, work);
      continue;
    }
    const old = yield* lockExisting(name, plan);
    done = old
      ? yield* runLocked(name, old, work)
      : yield* runReserved(name, plan.wait, work);
  }
}

/** What `work` is once the right has been won. */
type Held = (filePath: FilePath, old: Locked | null) => Steps<void>;

function withRight<T>(
  name: FilePath,
  wait: Wait,
  work: Work,
  run: (held: Held) => Steps<T>,
  head?: Member,
): Steps<T> {
  return unlessSilent(name, wait, ({ granted, committed }) => {
    const asHead = (onGrant: () => void): Steps<T> =>
      run((filePath, old) => {
        granted(), onGrant();
        return work({ filePath, old, commit: committed });
      });
    return settling(
      name,
      head?.lead(wait, asHead) ?? inNameQueue(name, wait, asHead),
    );
  });
}

function* settling<T>(name: FilePath, steps: Steps<T>): Steps<T> {
  const result = yield* steps;
  const { server } = fileSystemOf(name);
  if (server) yield* server.settling();
  return result;
}

/** Where a replace leaves the name missing for a moment, nobody may create it then. */
function* runReservedThroughout(
  name: FilePath,
  plan: TargetPlan,
  work: Held,
): Steps<boolean> {
  const { filePath, release } = yield* reserve(name, plan.wait);
  try {
    const old = yield* lockReserved(filePath, plan);
    try {
      // A link may have moved during the waits.
      if ((yield* followingLinks(name)).absolute !== filePath.absolute) {
        return false;
      }
      yield* work(filePath, old);
      return true;
    } finally {
      old?.channel.discard();
    }
  } catch (error) {
    if (error instanceof NameTaken) return false;
    throw error;
  } finally {
    release();
  }
}

function* runReserved(
  name: FilePath,
  wait: Wait,
  work: Held,
): Steps<boolean> {
  const reservation = yield* reserveIfMissing(name, wait);
  if (!reservation) return false;
  try {
    yield* work(reservation.filePath, null);
    return true;
  } catch (error) {
    if (error instanceof NameTaken) return false;
    throw error;
  } finally {
    reservation.release();
  }
}

function* runLocked(
  name: FilePath,
  old: Locked,
  work: Held,
): Steps<boolean> {
  try {
    // Only now, because the links may have changed during the wait.
    const filePath = yield* followingLinks(name);
    if (filePath !== name && !(yield* leadsTo(filePath, old))) {
      // The links in /proc can reach a file that has no name left.
      if (yield* leadsTo(name, old)) {
        throw systemError("ENOENT", "open", name.path);
      }
      return false;
    }
    yield* work(filePath, old);
    // The file is in place, so a lapse in courtesy must not report failure.
    yield* either(ignore, () => letWaitersPass(old).catch(ignore));
    return true;
  } finally {
    old.channel.discard();
  }
}

/**
 * A waiter's gate is on the old file and cannot guard the new one, so a caller
 * in a loop would always be there first. This gives the waiters a head start.
 */
async function letWaitersPass({ channel, claim }: Locked): Promise<void> {
  const { locks } = channel;
  if (!locks.isAwaited(WHOLE_FILE)) return;
  locks.release(claim);
  const deadline = clock() + HEAD_START_MS;
  while (locks.isAwaited(WHOLE_FILE) && clock() < deadline) {
    await sleep(1);
  }
  // The last of them has yet to open the new file.
  await sleep(1);
}
