import { Check } from "../arguments.ts";
import { Failures } from "../failures.ts";
import { isEmpty, type LockInfo, type LockMode, type Range } from "../range.ts";
import { system } from "../sys/current.ts";
import { upgradesLocks } from "../sys/file_system.ts";
import type { Descriptor } from "../sys/system.ts";
import {
  Claim,
  nextTicket,
  type Owner,
  type Purpose,
  takeTurns,
} from "./claim.ts";
import { DescriptorLocks } from "./descriptor_locks.ts";
import { LastingClaims } from "./lasting.ts";
import { noUpgradeError } from "./messages.ts";
import { waitSync } from "./sync_wait.ts";
import type { Wait } from "./wait.ts";
import { Waiter } from "./waiter.ts";
import { wake } from "./wake.ts";
import { clock } from "../sys/timers.ts";
import { either, type Steps } from "../steps.ts";

/** The kernel gives a lock only to a descriptor that could use it. */
export function checkAccess(
  { read, write, path }: Pick<Descriptor, "read" | "write" | "path">,
  mode: LockMode,
): void {
  if (mode === "shared" ? read : write) return;
  throw new Check("lock", path).typeError(
    mode === "shared"
      ? 'a shared lock needs read access; open with read: true, or lock as "exclusive"'
      : 'an exclusive lock needs write access; open with write: true, or lock as "shared"',
  );
}

/** The locks of one handle. */
export class Locker implements Owner {
  readonly id: number = nextTicket();
  readonly lasting: LastingClaims<Claim> = new LastingClaims();
  readonly #descriptor: DescriptorLocks;
  readonly #upgrades: boolean;
  readonly #waiters = new Map<Claim, Waiter>();

  /** `id` tells which handles are of the same file. */
  constructor(file: Descriptor, id: string) {
    this.#descriptor = DescriptorLocks.join(file, id);
    this.#upgrades = upgradesLocks(file);
  }

  /** Describes a request, which has to be acquired at once. */
  claim(purpose: Purpose, range: Range, mode: LockMode): Claim {
    const { file, state } = this.#descriptor;
    checkAccess(file, mode);
    const claim = new Claim(this, purpose, range, mode);
    if (!this.#upgrades) this.#avoidUpgrade(claim);
    claim.covered = state.table.covers(claim);
    return claim;
  }

  /** The same for an append: from the end on, which leaves earlier bytes to readers. */
  claimAppend(): Claim {
    const { file, server } = this.#descriptor;
    // A server is asked for the size as part of each attempt.
    const start = server ? 0 : system().fstat(file).size;
    const claim = this.claim("writable", { start, end: Infinity }, "exclusive");
    claim.isAppend = true;
    return claim;
  }

  tryAcquire(claim: Claim): boolean {
    return this.#descriptor.attempt(claim, clock()) === "granted";
  }

  /**
   * Locks a free, non-empty range for work that is over before anything else in
   * this thread runs, so that the table need not know. `unlockBriefly` ends it.
   */
  tryLockBriefly(range: Range, mode: LockMode, now: number): boolean {
    const { file, server, state: { table, gate } } = this.#descriptor;
    return !server && table.isEmpty && gate.isOpen(now) &&
      system().lock(file, "data", range, mode);
  }

  unlockBriefly(range: Range): void {
    system().unlock(this.#descriptor.file, "data", range, null);
  }

  /** Gives a promise only if it has to wait. May also throw at once. */
  acquire(claim: Claim, wait: Wait): Promise<void> | undefined {
    wait.signal?.throwIfAborted();
    if (wait.timeout > 0) claim.patience = "async";
    const now = clock();
    if (this.#descriptor.server && this.#descriptor.needsServer(claim)) {
      claim.since = wait.since(now);
      return this.#waiterFor(claim, wait).startUntried();
    }
    const attempt = this.#descriptor.attempt(claim, now);
    if (attempt === "granted") return;
    claim.since = wait.since(now);
    if (wait.timeout === 0) {
      const what = this.#descriptor.describe(claim);
      throw wait.timeoutError(this.#descriptor.file.path, what);
    }
    return this.#waiterFor(claim, wait).start(attempt, now);
  }

  /** Says whether it had to wait. */
  acquireSync(claim: Claim, wait: Wait): boolean {
    wait.signal?.throwIfAborted();
    if (wait.timeout > 0) claim.patience = "sync";
    return waitSync(this.#descriptor, claim, wait);
  }

  /** Either of the two, as a step. */
  take(claim: Claim, wait: Wait): Steps<boolean> {
    return either(
      () => this.acquireSync(claim, wait),
      () => this.acquire(claim, wait)?.then(() => true) ?? false,
    );
  }

  /** Does nothing unless the claim is held. */
  release(claim: Claim): void {
    if (claim.state !== "held") return;
    if (isEmpty(claim)) return void (claim.state = "ended");
    this.#descriptor.state.table.remove(claim);
    try {
      this.#descriptor.data.remove(claim, claim.mode);
    } finally {
      wake(claim.dependents);
    }
  }

  /** Does nothing unless the claim is waiting. */
  cancel(claim: Claim, reason: unknown): void {
    this.#waiters.get(claim)?.cancel(reason);
  }

  downgrade(claim: Claim): void {
    checkAccess(this.#descriptor.file, "shared");
    if (isEmpty(claim)) return void (claim.mode = "shared");
    this.#descriptor.state.table.changeMode(claim, "shared");
    try {
      this.#descriptor.data.downgrade(claim);
    } finally {
      wake(claim.dependents);
    }
  }

  tryUpgrade(claim: Claim): boolean {
    const { file, data, state: { table } } = this.#descriptor;
    checkAccess(file, "exclusive");
    if (isEmpty(claim)) claim.mode = "exclusive";
    else if (
      !table.holderAgainst(claim, "exclusive") && data.tryUpgrade(claim)
    ) {
      table.changeMode(claim, "exclusive");
    }
    return claim.mode === "exclusive";
  }

  /** A granted lock that would keep a `lock()` call on this handle waiting. */
  probe(range: Range, mode: LockMode): LockInfo | null {
    if (isEmpty(range)) return null;
    const { file, state: { table } } = this.#descriptor;
    const { findLock, locateLock } = system();
    const own = table.holderAgainst(new Claim(this, "lock", range, mode));
    const found = own ? null : findLock(file, "data", range, mode);
    const lock = own ?? (found && locateLock ? locateLock(file, found) : found);
    return lock && { start: lock.start, end: lock.end, mode: lock.mode };
  }

  /** Whether another handle in this thread waits to lock `range` as exclusive. */
  hasWaitingWriter(range: Range): boolean {
    const reader = new Claim(this, "readable", range, "shared");
    return this.#descriptor.state.table.waiterBefore(reader) !== undefined;
  }

  /** Whether a waiter of another thread or process has raised its gate. */
  isAwaited(range: Range): boolean {
    const { file } = this.#descriptor;
    return system().findLock(file, "gate", range, "exclusive") !== null;
  }

  /**
   * Rejects the handle's waits, because it is closing. `spareOperations` leaves
   * those that only wait for the handle's other single operations.
   */
  close(spareOperations: boolean): void {
    if (this.#waiters.size === 0) return;
    // Latest first, or the end of one wait would grant the next.
    for (const waiter of [...this.#waiters.values()].reverse()) {
      waiter.close(spareOperations);
    }
  }

  /** Single operations are left to release their own locks. */
  releaseAll(): void {
    const failures = new Failures();
    while (this.lasting.oldest) {
      failures.attempt(() => this.release(this.lasting.oldest!));
    }
    failures.throwFirst();
  }

  /** Call it last, when nothing is held or awaited. */
  leave(): void {
    this.#descriptor.leave();
  }

  #waiterFor(claim: Claim, wait: Wait): Waiter {
    const forget = (): void => void this.#waiters.delete(claim);
    const waiter = new Waiter(this.#descriptor, claim, wait, forget);
    this.#waiters.set(claim, waiter);
    return waiter;
  }

  /** Where locks cannot be upgraded, a handle must not get in its own way. */
  #avoidUpgrade(claim: Claim): void {
    const { file, state: { table } } = this.#descriptor;
    if (isEmpty(claim)) return;
    const lasts = (held: Claim): boolean =>
      held.purpose !== "operation" && !takeTurns(claim, held);
    const shared = table.ownShared(claim, lasts);
    if (shared && claim.mode === "exclusive") {
      throw noUpgradeError(file.path, shared);
    }
    const reads = claim.purpose === "readable" || claim.purpose === "cursor";
    if (!shared && reads && file.write) claim.mode = "exclusive";
  }
}
