import { hasCode } from "../errors.ts";
import { quietly } from "../failures.ts";
import { checkRestarts } from "../file/restarts.ts";
import type { Channel } from "../io/channel.ts";
import type { Author } from "../io/write_queue.ts";
import type { Wait } from "../lock/wait.ts";
import { either, orNull, runSync, type Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { followingLinks } from "../sys/file_path.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import { pause } from "../sys/pause.ts";
import { syscall } from "../sys/syscall.ts";
import type { FilePath, Status } from "../sys/system.ts";
import { systemError } from "../sys/system_error.ts";
import { type Batch, BATCH_SIZE, NEWLINE } from "./batch.ts";
import { Channels } from "./channels.ts";
import { openExisting, openMissing, type OpenPlan } from "./open_current.ts";
import { INTERRUPTED, type Outlet } from "./outlet.ts";
import { type RotationPlan, Rotator } from "./rotator.ts";
import { AppendLock } from "./append_lock.ts";

/**
 * The pauses before a file that another has moved away is made anew. logrotate
 * makes it too, and would set ours aside under a name that nobody reads.
 */
const GRACE_MS = [1, 4, 15, 30];
/** After one of these, the descriptor itself may be no good. */
const SUSPECT = ["EIO", "ESTALE", "EBADF", "ENOLCK"];

export interface LogFilePlan extends OpenPlan, RotationPlan {
  readonly syncEach: boolean;
}

/** Whichever regular file a log's path names. */
export class LogFile implements Outlet {
  readonly #plan: LogFilePlan;
  readonly #channels: Channels;
  readonly #rotator: Rotator;
  #lock: AppendLock | undefined;
  /** The name under which the file was opened, at the end of any links. */
  #name: FilePath | undefined;
  /** The size, as last known. */
  #size = 0;
  /** The last byte at that size, if this log wrote it. */
  #lastByte: number | undefined;
  /** The last attempt found the file as this log had left it. */
  #isAlone = false;
  #interruptions = 0;
  #rotating = false;

  /** `onFailure` is told of a failed sync or close that no record waits for. */
  constructor(plan: LogFilePlan, onFailure: (error: unknown) => void) {
    this.#plan = plan;
    this.#channels = new Channels(plan.syncEach, onFailure);
    this.#rotator = new Rotator(plan.filePath, plan);
  }

  get isBusy(): boolean {
    const lock = this.#lock;
    return !lock || lock.state === "waiting" ||
      lock.channel.writes.leavesThread;
  }

  get holdsLock(): boolean {
    return this.#lock?.state === "held";
  }

  /** Moves on to the file that the path names now. `grace`: see `GRACE_MS`. */
  *open(grace: number[] = []): Steps<void> {
    const plan = this.#plan, mark = this.#interruptions;
    let channel = yield* openExisting(plan);
    for (const delay of grace) {
      if (channel) break;
      yield* pause(delay);
      channel = yield* openExisting(plan);
    }
    try {
      // A name that no string can hold is still reached through its link.
      const name =
        (yield* orNull(["ERR_UNSUPPORTED"], followingLinks(plan.filePath))) ??
          plan.filePath;
      this.#throwIfInterrupted(mark);
      // A link that now leads elsewhere must not hand that place to the old owner.
      const isSame = name.absolute === this.#name?.absolute;
      const old = isSame ? this.#channels.current : undefined;
      channel ??= yield* openMissing(plan, name, old);
      this.#throwIfInterrupted(mark);
      this.#name = name;
    } catch (error) {
      channel?.discard();
      throw error;
    }
    this.#leaveFile();
    this.#channels.current = channel;
    this.#lock = new AppendLock(channel, plan.filePath);
    this.#size = channel.status.size;
  }

  *put(batch: Batch, wait: Wait): Steps<void> {
    // A server is in the middle of a rotation's calls, which cannot be overtaken.
    if (this.#rotating) return yield* this.#write(batch, Infinity);
    const mark = this.#interruptions;
    try {
      const status = yield* this.#lockEnd(wait, mark);
      this.#isAlone = !this.#needsMending(batch, status.size);
      if (!this.#isAlone) yield* this.#mendEnd(batch, mark);
      let room: number | null = this.#rotator.roomIn(status) -
        (this.#size - status.size);
      if (this.#mustRotate(batch, room)) room = yield* this.#rotate(batch);
      if (room !== null) yield* this.#write(batch, room);
      this.#throwIfInterrupted(mark);
      this.#lock!.release();
    } catch (error) {
      this.#throwIfInterrupted(mark);
      this.#afterFailure(error, batch);
      throw error;
    }
  }

  putAtOnce(batch: Batch, now: number): boolean {
    const lock = this.#lock;
    if (!lock || !this.#isAlone || batch.size > BATCH_SIZE) return false;
    const { status: { id }, durability, writes } = lock.channel;
    if (durability.failure || writes.leavesThread) return false;
    try {
      if (!lock.takeBriefly(this.#size, now)) return false;
      const status = system().stat(this.#plan.filePath);
      const fits = status?.id === id &&
        !this.#needsMending(batch, status.size) &&
        this.#rotator.roomIn(status) >= batch.size;
      if (fits) runSync(this.#write(batch, Infinity));
      lock.release();
      return fits;
    } catch (error) {
      this.#afterFailure(error, batch);
      throw error;
    }
  }

  /** Appends overwrite nothing, even without the lock, unless machines share the file. */
  *force(batch: Batch): Steps<void> {
    const { filePath } = this.#plan;
    if (fileSystemOf(filePath).caches) {
      throw systemError("EBUSY", "write", filePath.path);
    }
    if (!this.#lock || (yield* this.#lock.hasMoved())) yield* this.open();
    const { size } = yield* syscall("fstat", this.#lock!.channel.file);
    if (this.#needsMending(batch, size)) {
      yield* this.#mendEnd(batch, this.#interruptions);
    }
    yield* this.#write(batch, Infinity);
  }

  interrupt(): void {
    if (this.#rotating) return;
    this.#interruptions++;
    this.#lock?.release();
  }

  letGo(): void {
    this.interrupt();
  }

  sync(): Promise<void> {
    return this.#channels.sync();
  }

  syncSync(): void {
    this.#channels.syncSync();
  }

  close(): Promise<void> {
    this.#leaveFile();
    return this.#channels.close();
  }

  /** Call it after each step that may have waited. `mark` is the count before. */
  #throwIfInterrupted(mark: number): void {
    if (mark !== this.#interruptions) throw INTERRUPTED;
  }

  /** Locks the end of the file that the path names, and describes that file. */
  *#lockEnd(wait: Wait, mark: number): Steps<Status> {
    const { filePath } = this.#plan;
    // After a failed sync the kernel would call the next one a success.
    if (!this.#lock || this.#lock.channel.durability.failure) {
      yield* this.open();
    }
    for (let restarts = 0;; restarts++) {
      checkRestarts(filePath.path, restarts);
      const lock = this.#lock!;
      if (lock.state !== "held") yield* lock.take(this.#size, wait);
      const status = yield* syscall("stat", filePath);
      this.#throwIfInterrupted(mark);
      const isSame = status?.id === lock.channel.status.id;
      if (isSame && lock.covers(status.size)) return status;
      lock.release();
      if (isSame) this.#noteSize(status.size);
      else yield* this.open(wait.timeout > 0 ? GRACE_MS : []);
    }
  }

  #afterFailure(error: unknown, batch: Batch): void {
    if (hasCode(error, ...SUSPECT)) this.#leaveFile();
    else if (batch.isTorn) this.#lock?.keep();
    else quietly(() => this.#lock?.release());
  }

  #leaveFile(): void {
    quietly(() => this.#lock?.release());
    this.#lock = this.#lastByte = undefined;
    this.#channels.retire();
  }

  #noteSize(size: number): void {
    if (size !== this.#size) this.#lastByte = undefined;
    this.#size = size;
  }

  /** Whether the batch cannot simply go on where this log left off. */
  #needsMending(batch: Batch, size: number): boolean {
    this.#noteSize(size);
    return batch.isTorn
      ? this.#lastByte === undefined
      : this.#lastByte !== NEWLINE;
  }

  /** Ends the record that some writer left torn, or it would swallow the next. */
  *#mendEnd(batch: Batch, mark: number): Steps<void> {
    if (batch.isTorn) batch.restartRecord();
    if (this.#size === 0) return;
    const { channel } = this.#lock!;
    const last = Uint8Array.of(this.#lastByte ?? NEWLINE);
    if (this.#lastByte === undefined && channel.file.read) {
      // Where locks are mandatory, a reader's may hide it for as long as it likes.
      yield* orNull(["EBUSY"], channel.reads.filling(last, this.#size - 1));
      this.#throwIfInterrupted(mark);
    }
    if (last[0] === NEWLINE) return;
    yield* this.#append(channel, Uint8Array.of(NEWLINE));
    this.#throwIfInterrupted(mark);
  }

  #mustRotate(batch: Batch, room: number): boolean {
    return room < batch.size && this.#size > 0 && !batch.isTorn &&
      batch.next(0).length > Math.max(room, 0);
  }

  *#rotate(batch: Batch): Steps<number | null> {
    const { channel } = this.#lock!, { length } = batch.next(0);
    this.#rotating = true;
    try {
      return yield* this.#rotator.rotate(channel, this.#size, length);
    } finally {
      this.#rotating = false;
    }
  }

  #write(batch: Batch, room: number): Steps<void> {
    return this.#append(this.#lock!.channel, batch.next(room), batch);
  }

  *#append(channel: Channel, bytes: Uint8Array, of?: Batch): Steps<void> {
    const { writes } = channel;
    let written = 0;
    const author: Author = {
      onProgress: (count) => {
        if (count === 0) return;
        this.#size += count;
        this.#lastByte = bytes[(written += count) - 1];
        this.#channels.markWritten();
        of?.advance(count);
      },
    };
    const writing = writes.push(bytes, this.#size, author);
    if (writing) yield* either(() => writes.drainSync(), () => writing);
    if (author.failure) throw author.failure.error;
  }
}
