import { isEmpty, overlaps, type Range } from "../range.ts";
import { system } from "../sys/current.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import type { Descriptor, KernelLock, Server } from "../sys/system.ts";
import type { Claim, Wakeable } from "./claim.ts";
import { Gate } from "./gate.ts";
import { Holdings } from "./holdings.ts";
import { describeClaim, describeOtherCopy } from "./messages.ts";
import { copies, type Lookup } from "./other_copies.ts";
import { RaisedGates } from "./raised_gates.ts";
import { RangeTable } from "./range_table.ts";
import { wake } from "./wake.ts";
import { afterThisJob } from "../sys/timers.ts";

/** What all handles of one file in this thread share. */
class FileState {
  readonly table = new RangeTable();
  readonly gate = new Gate();
  readonly descriptors = new Map<number, DescriptorLocks>();
  kernelWaits = 0;
  /** Waiters that another one will wake, by the kernel's lock that they share. */
  readonly crowds = new Map<string, Set<Wakeable>>();
  warned = false;
}

const files = new Map<string, FileState>();

const lookUp: Lookup = (id, range, mode) =>
  files.get(id)?.table.holderOf(range, mode)?.granted;

/** Whether nothing in this thread holds or awaits any of a file. */
export function isUnclaimed(id: string): boolean {
  return files.get(id)?.table.isEmpty ?? true;
}

/**
 * `"locked"` and `"gated"` are the doing of another thread or process; a claim
 * is one of this thread's that stands in the way.
 */
export type Refusal = "locked" | "gated" | Claim;

/**
 * One descriptor's dealings with the range table and the kernel, none of which
 * wait. Handles that wrap the same descriptor share one.
 */
export class DescriptorLocks {
  readonly file: Descriptor;
  readonly state: FileState;
  readonly data: Holdings;
  /** Waiters on this descriptor that sleep in the kernel. */
  readonly sleepers: Set<Wakeable> = new Set();
  readonly server: Server | undefined;
  readonly #id: string;
  #gates: RaisedGates | undefined;
  #handles = 0;

  private constructor(file: Descriptor, id: string, state: FileState) {
    this.file = file;
    this.#id = id;
    this.state = state;
    this.data = new Holdings(file, "data");
    this.server = fileSystemOf(file).server;
  }

  get gates(): RaisedGates {
    return this.#gates ??= new RaisedGates(this.file);
  }

  static join(file: Descriptor, id: string): DescriptorLocks {
    const state = files.get(id) ?? new FileState();
    const descriptor = state.descriptors.get(file.fd) ??
      new DescriptorLocks(file, id, state);
    if (files.size === 0) copies().add(lookUp);
    files.set(id, state);
    state.descriptors.set(file.fd, descriptor);
    descriptor.#handles++;
    return descriptor;
  }

  leave(): void {
    if (--this.#handles === 0) this.state.descriptors.delete(this.file.fd);
    if (this.state.descriptors.size === 0) files.delete(this.#id);
    if (files.size === 0) copies().delete(lookUp);
  }

  attempt(claim: Claim, now: number): "granted" | Refusal {
    if (this.server && this.needsServer(claim)) this.#prepareToBlock(claim);
    const outcome = this.#attemptOnce(claim, now);
    return outcome !== "granted" && claim.isAppend &&
        this.#trimAppend(claim, outcome)
      ? this.#attemptOnce(claim, now)
      : outcome;
  }

  /** If not, `attempt` makes no system call. */
  needsServer(claim: Claim): boolean {
    return !isEmpty(claim) &&
      (claim.isAppend || !claim.covered ||
        !this.data.covers(claim, claim.mode));
  }

  #prepareToBlock(claim: Claim): void {
    // What a server grants to an asynchronous attempt would never be seen, or freed.
    for (const other of this.state.descriptors.values()) other.withdraw();
    if (claim.isAppend) this.startAt(claim, system().fstat(this.file).size);
  }

  #attemptOnce(claim: Claim, now: number): "granted" | Refusal {
    if (isEmpty(claim)) {
      // To the kernel, a length of 0 would mean "to the end".
      claim.state = "held";
      return "granted";
    }
    const { table, gate } = this.state;
    const obstacle = !table.isEmpty && table.obstacle(claim, now);
    if (obstacle) return obstacle;
    if (this.heedsGate(claim) && gate.holdsBack(this.file, claim, now)) {
      return "gated";
    }
    if (!this.data.tryAdd(claim, claim.mode)) return "locked";
    table.grant(claim);
    // Their helpers may now be waiting for this very descriptor.
    if (this.sleepers.size > 0) this.#recheckSleepers(claim);
    return "granted";
  }

  /**
   * Others may have appended since the claim was made, and it must not wait for a
   * reader of their bytes. Says whether it now asks for less.
   */
  #trimAppend(claim: Claim, refusal: Refusal): boolean {
    // Behind another append of this thread, it would only wake the whole queue.
    if (typeof refusal !== "string" && refusal.end === Infinity) return false;
    return this.startAt(claim, system().fstat(this.file).size);
  }

  /** Moves an append on to the end of the file. Says if that is further. */
  startAt(claim: Claim, size: number): boolean {
    if (size <= claim.start) return false;
    this.state.table.moveStart(claim, size);
    // Later, because this claim is in the middle of its own step.
    afterThisJob(() => wake(claim.dependents));
    return true;
  }

  heedsGate(claim: Claim): boolean {
    if (claim.lastChance || claim.covered || this.#gates?.has(claim)) {
      return false;
    }
    // A gate could be that of the waiter which the claim may pass.
    const { table } = this.state;
    return table.isEmpty || !table.waiterBefore(claim);
  }

  #recheckSleepers(range: Range): void {
    const affected = [...this.sleepers].filter(({ claim }) =>
      overlaps(claim, range)
    );
    if (affected.length > 0) afterThisJob(() => wake(new Set(affected)));
  }

  /** Whether another copy of the module keeps `claim` out, since before `ticket`. */
  heldByOtherCopy(claim: Claim, ticket: number = Infinity): boolean {
    return copies().values().some((copy) =>
      copy !== lookUp && (copy(this.#id, claim, claim.mode) ?? ticket) < ticket
    );
  }

  /** For the error of a timeout. */
  describe(claim: Claim): string {
    return this.heldByOtherCopy(claim)
      ? `${describeOtherCopy(claim)},`
      : describeClaim(claim);
  }

  blockerOf(claim: Claim): KernelLock | null {
    // There, to look is to lock for an instant, which others' reads would meet.
    if (this.server && fileSystemOf(this.file).enforcesLocks) return null;
    return system().findLock(this.file, "data", claim, claim.mode);
  }

  /** Raises or lowers the gate of a claim that other processes keep out. */
  tendGate(claim: Claim, blocker: KernelLock | null, now: number): void {
    if (!RaisedGates.isDue(claim, now)) return;
    // Other programs ignore a gate, but it would block their whole-file locks.
    if (blocker?.foreign) this.lowerGate(claim);
    else this.gates.raise(claim);
  }

  lowerGate(claim: Claim): void {
    this.#gates?.lower(claim);
  }

  /** Takes back whatever lock a server has been asked for, and has not answered. */
  withdraw(): void {
    this.data.withdraw();
    this.#gates?.holdings.withdraw();
  }
}
