import { INSPECT, type Inspect } from "../inspect.ts";
import type { Claim } from "../lock/claim.ts";
import type { LockInfo, LockMode } from "../range.ts";
import { runAsync } from "../steps.ts";
import type { Channel } from "../io/channel.ts";

/**
 * A granted lock. It is an owner of its own: it excludes other locks even on the
 * same handle, and releasing it never frees or weakens one of them.
 *
 * @example
 * ```ts
 * import { createTemp } from "@lockstream/fs";
 *
 * await using file = await createTemp({ dir: "." });
 * using lock = await file.lock({ start: 0, end: 5 });
 * await file.write(0, "hello");
 * lock.downgrade(); // Others may now read it, but not change it.
 * ```
 */
export interface RangeLock extends LockInfo, Disposable, AsyncDisposable {
  /** False once it is released, or its file has closed. */
  readonly held: boolean;
  /** Flushes the handle's buffers and unlocks. A second call does nothing. */
  release(): void;
  /** Makes the lock shared, with no moment in which another writer could enter. */
  downgrade(): void;
  /**
   * Makes the lock exclusive, or gives `false` and leaves it shared. There is no
   * form that waits, because two of them would deadlock.
   */
  tryUpgrade(): boolean;
  /** Releases the lock. */
  [Symbol.dispose](): void;
  /** Releases the lock. */
  [Symbol.asyncDispose](): Promise<void>;
}

export class HeldLock implements RangeLock {
  readonly #channel: Channel;
  readonly #claim: Claim;

  constructor(channel: Channel, claim: Claim) {
    this.#channel = channel;
    this.#claim = claim;
  }

  get start(): number {
    return this.#claim.start;
  }

  get end(): number {
    return this.#claim.end;
  }

  get mode(): LockMode {
    return this.#claim.mode;
  }

  get held(): boolean {
    return this.#claim.state === "held" && !this.#channel.closed;
  }

  release(): void {
    // A closing file lets go of it, once it has flushed and synced.
    if (!this.held) return;
    this.#channel.buffers.flushSync();
    this.#channel.locks.release(this.#claim);
  }

  downgrade(): void {
    this.#checkHeld("downgrade a lock on");
    if (this.mode === "shared") return;
    this.#channel.buffers.flushSync();
    this.#channel.locks.downgrade(this.#claim);
  }

  tryUpgrade(): boolean {
    this.#checkHeld("upgrade a lock on");
    return this.mode === "exclusive" ||
      this.#channel.locks.tryUpgrade(this.#claim);
  }

  [Symbol.dispose](): void {
    this.release();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const flushed = this.held && this.#channel.buffers.flush();
    if (flushed) await flushed;
    this.release();
    const { server } = this.#channel;
    if (server) await runAsync(server.settling());
  }

  [INSPECT](_depth: number, options: object, inspect: Inspect): string {
    const { start, end, mode, held } = this, { path } = this.#channel;
    return `RangeLock ${inspect({ path, start, end, mode, held }, options)}`;
  }

  #checkHeld(action: string): void {
    const check = this.#channel.begin(action);
    if (!this.held) throw check.typeError("it was released; take a new one");
  }
}
