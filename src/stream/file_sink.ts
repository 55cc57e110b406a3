import { Check, type Chunk } from "../arguments.ts";
import { closedError } from "../errors.ts";
import type { Failure } from "../failures.ts";
import type { Channel, ChannelUser } from "../io/channel.ts";
import { pace } from "../io/pace.ts";
import { WriteBuffer } from "../io/write_buffer.ts";
import type { Author } from "../io/write_queue.ts";
import type { Claim } from "../lock/claim.ts";
import type { Wait } from "../lock/wait.ts";
import { describeRange, type Range } from "../range.ts";
import { system } from "../sys/current.ts";
import { syscall } from "../sys/syscall.ts";
import type { Descriptor, Status } from "../sys/system.ts";
import { LifeCycle, type Sink } from "./life_cycle.ts";
import { runAsync } from "../steps.ts";

export interface SinkPlan extends Pick<Sink, "publish" | "release"> {
  readonly range: Range;
  readonly bufferSize: number;
  /** Whether the sink still has to lock its range, at the first write. */
  readonly lock: boolean;
  readonly wait: Wait;
}

/** A writable's way into a file: its lock, its bounds and its buffer. */
export class FileSink implements Sink, ChannelUser, Author {
  readonly life: LifeCycle = new LifeCycle(this);
  readonly check: Check;
  readonly publish: Sink["publish"];
  readonly release: Sink["release"];
  failure: Failure | undefined;
  bytesWritten = 0;
  /** Also counts the chunks that wait for the lock. */
  bytesTaken = 0;
  readonly #channel: Channel;
  readonly #plan: SinkPlan;
  readonly #buffer: WriteBuffer;
  #claim: Claim | undefined;
  /** Set until the last of the writes that wait for the lock has had its turn. */
  #locking: Promise<void> | undefined;
  #waitingWrites = 0;

  constructor(channel: Channel, plan: SinkPlan) {
    const { range } = plan;
    this.#channel = channel;
    this.#plan = plan;
    this.publish = plan.publish;
    this.release = plan.release;
    this.check = new Check("write", channel.path);
    this.#buffer = new WriteBuffer(channel, range.start, plan.bufferSize, this);
    channel.users.add(this);
    channel.buffers.add(this.#buffer);
    if (plan.lock) channel.toBeLocked.add(range);
    this.life.abandonOn(plan.wait.signal);
  }

  write(chunk: Chunk): Promise<void> | undefined {
    const bytes = this.check.bytes(chunk);
    if (bytes.length > this.#room) {
      const range = describeRange(this.#plan.range);
      throw this.check.rangeError(
        `a chunk of ${bytes.length} bytes would pass the end of ${range}, where ${this.#room} are left; widen the range`,
      );
    }
    this.bytesTaken += bytes.length;
    if (this.#plan.lock && !this.#claim) this.#lock();
    if (!this.#locking) return this.#accept(bytes);
    this.#waitingWrites++;
    return this.#locking.then(() => {
      if (--this.#waitingWrites === 0) this.#locking = undefined;
      return this.#accept(bytes);
    });
  }

  /** Takes some of another file's `range`, unless a chunk would wait or fail. */
  copyFrom(from: Descriptor, range: Range): number {
    const locked = !this.#locking && (!this.#plan.lock || this.#claim);
    const fits = range.end - range.start <= this.#room;
    if (this.life.state !== "open" || !locked || !fits) return 0;
    const count = this.#buffer.addFrom(from, range);
    this.bytesTaken += count;
    this.bytesWritten += count;
    return count;
  }

  async flush(): Promise<void> {
    if (this.#locking) await this.#locking;
    this.#buffer.submit();
    await (this.#buffer.pending ?? pace());
  }

  dropWaiting(reason: unknown): boolean {
    if (this.#claim) this.#channel.locks.cancel(this.#claim, reason);
    return this.#locking !== undefined;
  }

  async settle(): Promise<void> {
    const channel = this.#channel;
    channel.toBeLocked.delete(this.#plan.range);
    // A file that closes flushes, syncs and unlocks for all its users at once.
    if (channel.closed) return this.#awaitFileClose();
    await channel.keepOpenFor(async () => {
      try {
        await this.flush();
        if (!this.failure) await runAsync(channel.syncIfDurable());
      } finally {
        channel.buffers.delete(this.#buffer);
        // The file's close reports a failure, unless the stream owns the file.
        if (!this.failure || this.release) channel.users.delete(this);
        if (this.#claim) channel.locks.release(this.#claim);
      }
    });
  }

  closedError(problem = "is closed"): Error {
    return closedError("write", this.#channel.path, `stream ${problem}`);
  }

  onWritten(): void {
    if (this.failure) this.life.fail(this.failure.error);
  }

  cutShort(): void {
    const reason = "file was closed before its stream";
    this.life.abandon(closedError("write", this.#channel.path, reason));
  }

  throwUnreported(): void {
    const unseen = this.life.losses.takeUnseen();
    if (unseen) throw unseen.error;
  }

  get #room(): number {
    const { start, end } = this.#plan.range;
    return Math.min(end, Number.MAX_SAFE_INTEGER) - start - this.bytesTaken;
  }

  async #awaitFileClose(): Promise<void> {
    await Promise.resolve().then(() => this.#channel.whenClosed);
    const { failure } = this.#channel.durability;
    if (failure) this.life.fail(failure.error, [{ observed: true }]);
  }

  #lock(): void {
    const fail = (error: unknown): void => {
      if (!this.life.cause) this.life.fail((this.failure = { error }).error);
    };
    this.#channel.toBeLocked.delete(this.#plan.range);
    try {
      this.#locking = this.#acquire()?.catch(fail);
    } catch (error) {
      fail(error);
    }
  }

  #acquire(): Promise<void> | undefined {
    const { file, locks, server } = this.#channel;
    const claim = this.#claim = file.append
      ? locks.claimAppend()
      : locks.claim("writable", this.#plan.range, "exclusive");
    const check = ({ size }: Status): Promise<void> | undefined => {
      if (this.life.cause || size >= claim.start) return;
      locks.release(claim);
      return this.#acquire();
    };
    const confirm = (): Promise<void> | undefined => {
      if (this.life.cause || !claim.isAppend) return;
      if (!server) return check(system().fstat(file));
      return runAsync(syscall("fstat", file)).then(check);
    };
    const granted = locks.acquire(claim, this.#plan.wait);
    return granted ? granted.then(confirm) : confirm();
  }

  #accept(bytes: Uint8Array): Promise<void> | undefined {
    if (this.life.cause) return this.life.refuse();
    this.bytesWritten += bytes.length;
    const pressure = this.#buffer.add(bytes);
    if (this.failure) return this.life.refuse();
    return pressure?.then(() => this.failure && this.life.refuse());
  }
}
