import { upgradesLocks } from "../sys/file_system.ts";
import { Claim } from "./claim.ts";
import type { DescriptorLocks } from "./descriptor_locks.ts";
import {
  deadlockError,
  describeOtherCopyHolder,
  endlessWaitError,
} from "./messages.ts";
import { nameHoldersSync, wantsHolders } from "./timeout_holders.ts";
import { backoff, type Wait } from "./wait.ts";
import { clock } from "../sys/timers.ts";
import { sleepSync } from "../sys/pause.ts";

const SHORTEST_POLL_MS = 0.1;

/** The handle's own shared claim, where the kernel cannot raise it. */
function unupgradable(
  { file, state }: DescriptorLocks,
  claim: Claim,
): Claim | undefined {
  if (upgradesLocks(file) || claim.mode === "shared") return;
  return state.table.ownShared(claim);
}

/** Polls until the claim is granted, with the thread blocked. Says if it had to. */
export function waitSync(
  descriptor: DescriptorLocks,
  claim: Claim,
  wait: Wait,
): boolean {
  const { path } = descriptor.file;
  claim.since = wait.since(clock());
  try {
    for (let waited = false;; waited = true) {
      const now = clock();
      const left = wait.remaining(now);
      claim.lastChance = left <= 0 && wait.timeout > 0;
      const attempt = descriptor.attempt(claim, now);
      if (attempt === "granted") return waited;
      claim.recheck?.();
      if (left <= 0) throw wait.timeoutError(path, descriptor.describe(claim));
      const holder = attempt instanceof Claim
        ? attempt
        : unupgradable(descriptor, claim);
      if (holder?.giveWay?.()) continue;
      if (holder) throw deadlockError(path, claim, holder);
      if (descriptor.heldByOtherCopy(claim)) {
        throw endlessWaitError(path, describeOtherCopyHolder(claim));
      }
      descriptor.tendGate(claim, descriptor.blockerOf(claim), now);
      sleepSync(Math.min(backoff(now - claim.since, SHORTEST_POLL_MS), left));
    }
  } catch (error) {
    if (!wantsHolders(error, wait)) throw error;
    throw nameHoldersSync(error, descriptor.file, claim);
  } finally {
    descriptor.lowerGate(claim);
  }
}
