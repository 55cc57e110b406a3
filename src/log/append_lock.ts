import { hasCode } from "../errors.ts";
import { ignore } from "../failures.ts";
import type { Channel } from "../io/channel.ts";
import type { Claim } from "../lock/claim.ts";
import type { Wait } from "../lock/wait.ts";
import type { Range } from "../range.ts";
import { either, runAsync, runSync, type Steps } from "../steps.ts";
import { syscall } from "../sys/syscall.ts";
import type { FilePath } from "../sys/system.ts";
import { INTERRUPTED } from "./outlet.ts";

const MOVED = Symbol("moved");

/**
 * The lock on one file from its end on, which keeps writers from each other and
 * leaves the earlier bytes to readers.
 */
export class AppendLock {
  readonly channel: Channel;
  readonly #filePath: FilePath;
  #claim: Claim | undefined;
  /** What is locked without a claim. */
  #brief: Range | undefined;

  constructor(channel: Channel, filePath: FilePath) {
    this.channel = channel;
    this.#filePath = filePath;
  }

  get state(): Claim["state"] | undefined {
    return this.#claim?.state;
  }

  covers(position: number): boolean {
    return this.#claim?.state === "held" && this.#claim.start <= position;
  }

  /**
   * `size` is the file's, as last known. Gives up once the path names another
   * file: whoever reads a rotated one must not hold up the writers of the new.
   */
  *take(size: number, wait: Wait): Steps<void> {
    const { locks } = this.channel;
    const range = { start: size, end: Infinity };
    const claim = this.#claim = locks.claim("writable", range, "exclusive");
    claim.isAppend = true;
    try {
      yield* either(
        () => this.#acquireSync(claim, wait),
        () => this.#acquire(claim, wait),
      );
    } catch (error) {
      if (error === MOVED) return;
      // A single try has had no time to look.
      const tried = wait.timeout === 0 && hasCode(error, "ERR_LOCK_TIMEOUT");
      if (!tried || !(yield* this.hasMoved())) throw error;
    }
  }

  /** Takes a free lock that `release` or `keep` follows before anything else runs. */
  takeBriefly(size: number, now: number): boolean {
    const range = { start: size, end: Infinity };
    if (!this.channel.locks.tryLockBriefly(range, "exclusive", now)) {
      return false;
    }
    this.#brief = range;
    return true;
  }

  /** Makes a brief lock one that lasts. */
  keep(): void {
    const { locks } = this.channel, range = this.#brief;
    if (!range) return;
    const claim = this.#claim = locks.claim("writable", range, "exclusive");
    // The kernel has granted it already, so no gate comes first.
    claim.lastChance = true;
    if (locks.tryAcquire(claim)) this.#brief = undefined;
  }

  *hasMoved(): Steps<boolean> {
    const status = yield* syscall("stat", this.#filePath);
    return status?.id !== this.channel.status.id;
  }

  /** Finishes the write under way first. A wait ends with `INTERRUPTED`. */
  release(): void {
    const { writes, locks } = this.channel, claim = this.#claim;
    const brief = this.#brief;
    this.#claim = this.#brief = undefined;
    if (brief) locks.unlockBriefly(brief);
    if (!claim) return;
    writes.drainSync();
    if (claim.state === "waiting") locks.cancel(claim, INTERRUPTED);
    else locks.release(claim);
  }

  #acquireSync(claim: Claim, wait: Wait): void {
    claim.recheck = () => {
      if (runSync(this.hasMoved())) throw MOVED;
    };
    this.channel.locks.acquireSync(claim, wait);
  }

  #acquire(claim: Claim, wait: Wait): Promise<void> | undefined {
    const { locks } = this.channel;
    let looking = false;
    claim.recheck = () => {
      if (looking) return;
      looking = true;
      // A look that fails is made again under the lock, and reported from there.
      runAsync(this.hasMoved()).catch(ignore).then((moved) => {
        looking = false;
        if (moved) locks.cancel(claim, MOVED);
      });
    };
    const granted = locks.acquire(claim, wait);
    if (granted) claim.recheck();
    return granted;
  }
}
