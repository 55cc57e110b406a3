import { Check, type Chunk } from "../arguments.ts";
import { closedError } from "../errors.ts";
import { INSPECT, type Inspect } from "../inspect.ts";
import type { Claim } from "../lock/claim.ts";
import { describeClaim } from "../lock/messages.ts";
import { Wait, type WaitOptions } from "../lock/wait.ts";
import type { LockInfo } from "../range.ts";
import { either, runSync, type Steps } from "../steps.ts";
import type { Channel } from "../io/channel.ts";
import type { Cursor, CursorOptions } from "../cursor/cursor.ts";
import { planEncoding } from "../text/encoding.ts";
import { FileCursor } from "../cursor/file_cursor.ts";
import { type FileInfo, outlastTick, toFileInfo } from "../io/file_info.ts";
import { pace } from "../io/pace.ts";
import {
  createReadable,
  planReadable,
  type ReadableOptions,
} from "../stream/readable.ts";
import {
  createWritable,
  DEFAULT_BUFFER_SIZE,
  type FileWritable,
  planWritable,
  type WritableOptions,
} from "../stream/writable.ts";
import { syscall } from "../sys/syscall.ts";
import type { Status } from "../sys/system.ts";
import type { LockableFile, LockOptions } from "./lockable_file.ts";
import { operate, readAt, truncateTo, writeAt } from "./operations.ts";
import { HeldLock, type RangeLock } from "./range_lock.ts";
import { clock } from "../sys/timers.ts";

interface CursorPlan {
  readonly claim: Claim;
  readonly wait: Wait;
  create(): Cursor;
}

function* statusOf(channel: Channel): Steps<Status> {
  channel.begin("inspect");
  yield* channel.buffers.flushing();
  return yield* syscall("fstat", channel.file);
}

function* infoOf(channel: Channel): Steps<FileInfo> {
  const status = yield* statusOf(channel);
  yield* outlastTick(status);
  return toFileInfo(status);
}

function* syncAll(channel: Channel): Steps<void> {
  const { buffers, users, durability } = channel;
  channel.begin("sync");
  yield* buffers.flushing();
  for (const user of users) user.throwUnreported?.();
  // A wrapped descriptor may have been written to by its owner.
  durability.markDirty();
  yield* either(() => durability.syncSync(), () => durability.sync());
}

export class FileHandle implements LockableFile {
  readonly #channel: Channel;
  readonly #checkLock: Check;

  constructor(channel: Channel) {
    this.#channel = channel;
    this.#checkLock = new Check("lock", channel.path);
  }

  get path(): string {
    return this.#channel.path;
  }

  get closed(): boolean {
    return this.#channel.closed;
  }

  readable(
    options: ReadableOptions = {},
  ): ReadableStream<Uint8Array<ArrayBuffer>> {
    const check = this.#channel.begin("read", "read");
    return createReadable(this.#channel, planReadable(check, options));
  }

  writable(options: WritableOptions = {}): FileWritable {
    const check = this.#channel.begin("write", "write");
    const { append } = this.#channel.file;
    return createWritable(this.#channel, planWritable(check, options, append));
  }

  async read(
    position: number,
    length: number,
    options: WaitOptions = {},
  ): Promise<Uint8Array<ArrayBuffer>> {
    const now = clock();
    const read = readAt(this.#channel, position, length, options, now);
    if (!(read instanceof Uint8Array)) {
      return await operate(this.#channel, read);
    }
    const turn = pace(now);
    if (turn) await turn;
    return read;
  }

  readSync(
    position: number,
    length: number,
    options: WaitOptions = {},
  ): Uint8Array<ArrayBuffer> {
    const read = readAt(this.#channel, position, length, options, clock());
    return read instanceof Uint8Array ? read : runSync(read);
  }

  async write(
    position: number,
    chunk: Chunk,
    options: WaitOptions = {},
  ): Promise<void> {
    const now = clock();
    const steps = writeAt(this.#channel, position, chunk, options, now);
    const delay = steps ? operate(this.#channel, steps) : pace(now);
    if (delay) await delay;
  }

  writeSync(position: number, chunk: Chunk, options: WaitOptions = {}): void {
    const steps = writeAt(this.#channel, position, chunk, options, clock());
    if (steps) runSync(steps);
  }

  async lock(options: LockOptions & WaitOptions = {}): Promise<RangeLock> {
    const claim = this.#lockClaim(options);
    const wait = Wait.from(this.#checkLock, options);
    const delay = this.#channel.locks.acquire(claim, wait) ?? pace();
    if (delay) await this.#confirm(claim, wait, delay);
    return new HeldLock(this.#channel, claim);
  }

  lockSync(options: LockOptions & WaitOptions = {}): RangeLock {
    const claim = this.#lockClaim(options);
    this.#channel.locks.acquireSync(claim, Wait.from(this.#checkLock, options));
    return new HeldLock(this.#channel, claim);
  }

  tryLock(options: LockOptions = {}): RangeLock | null {
    const claim = this.#lockClaim(options);
    return this.#channel.locks.tryAcquire(claim)
      ? new HeldLock(this.#channel, claim)
      : null;
  }

  probe(options: LockOptions = {}): LockInfo | null {
    const check = this.#channel.begin("probe");
    const range = check.range(options);
    return this.#channel.locks.probe(
      range,
      check.lockMode("mode", options.mode),
    );
  }

  async cursor(options: CursorOptions = {}): Promise<Cursor> {
    const { claim, wait, create } = this.#planCursor(options);
    const delay = this.#channel.locks.acquire(claim, wait) ?? pace();
    if (delay) await this.#confirm(claim, wait, delay);
    return create();
  }

  cursorSync(options: CursorOptions = {}): Cursor {
    const { claim, wait, create } = this.#planCursor(options);
    this.#channel.locks.acquireSync(claim, wait);
    return create();
  }

  async size(): Promise<number> {
    return (await operate(this.#channel, statusOf(this.#channel))).size;
  }

  stat(): Promise<FileInfo> {
    return operate(this.#channel, infoOf(this.#channel));
  }

  statSync(): FileInfo {
    return runSync(infoOf(this.#channel));
  }

  async truncate(length = 0, options: WaitOptions = {}): Promise<void> {
    await operate(this.#channel, truncateTo(this.#channel, length, options));
  }

  truncateSync(length = 0, options: WaitOptions = {}): void {
    runSync(truncateTo(this.#channel, length, options));
  }

  sync(): Promise<void> {
    return operate(this.#channel, syncAll(this.#channel));
  }

  syncSync(): void {
    runSync(syncAll(this.#channel));
  }

  close(): Promise<void> {
    return this.#channel.close();
  }

  closeSync(): void {
    this.#channel.closeSync();
  }

  [Symbol.dispose](): void {
    this.closeSync();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  [INSPECT](_depth: number, options: object, inspect: Inspect): string {
    const { path, closed, file: { read, write, append } } = this.#channel;
    const locks: string[] = [];
    for (
      let held = this.#channel.locks.lasting.oldest;
      held;
      held = held.newer
    ) {
      locks.push(describeClaim(held));
    }
    const fields = { path, read, write, append, closed, locks };
    return `LockableFile ${inspect(fields, options)}`;
  }

  #lockClaim(options: LockOptions): Claim {
    if (this.closed) throw closedError("lock", this.path);
    const range = this.#checkLock.range(options);
    const mode = this.#checkLock.lockMode("mode", options.mode);
    return this.#channel.locks.claim("lock", range, mode);
  }

  /** A close or an abort can come between a grant and the caller's turn. */
  async #confirm(
    claim: Claim,
    wait: Wait,
    delay: Promise<void>,
  ): Promise<void> {
    await delay;
    if (this.closed) throw closedError("lock", this.path);
    if (wait.signal?.aborted) this.#channel.locks.release(claim);
    wait.signal?.throwIfAborted();
  }

  #planCursor(options: CursorOptions): CursorPlan {
    const channel = this.#channel;
    const check = channel.begin("open a cursor on");
    const range = check.range(options);
    const wait = Wait.from(check, options);
    const bufferSize = check.size(
      "bufferSize",
      options.bufferSize,
      0,
      DEFAULT_BUFFER_SIZE,
    );
    const encoding = planEncoding(check, options.encoding);
    const inPlace = channel.file.write && !channel.file.append;
    const mode = check.lockMode(
      "mode",
      options.mode ?? (inPlace ? "exclusive" : "shared"),
    );
    const claim = channel.locks.claim("cursor", range, mode);
    const writes = inPlace && mode === "exclusive";
    const create = (): Cursor => {
      channel.begin("open a cursor on");
      return new FileCursor(channel, claim, writes, bufferSize, encoding);
    };
    return { claim, wait, create };
  }
}
