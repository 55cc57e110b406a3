import { Check } from "../arguments.ts";
import { cannot, closedError, hasCode, UnsupportedError } from "../errors.ts";
import { Failures, ignore, quietly } from "../failures.ts";
import { Locker } from "../lock/locker.ts";
import type { Range } from "../range.ts";
import { system } from "../sys/current.ts";
import type {
  Descriptor,
  FilePath,
  OpenRequest,
  Server,
  Status,
} from "../sys/system.ts";
import { blameDirectory, systemError } from "../sys/system_error.ts";
import { addExitTask, currentExit, removeExitTask } from "../sys/exit_tasks.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import { Buffers } from "./buffers.ts";
import { Durability } from "./durability.ts";
import { Reads } from "./reads.ts";
import { WriteQueue } from "./write_queue.ts";
import {
  awaited,
  either,
  isBlocking,
  runAsync,
  runSync,
  type Steps,
} from "../steps.ts";
import { syscall } from "../sys/syscall.ts";

/** A stream or cursor that is open on a channel. */
export interface ChannelUser {
  /** The file is closing: take no more. */
  cutShort(): void;
  /** Throws a failure to write that no caller has been given yet. */
  throwUnreported?(): void;
}

export interface ChannelOptions {
  readonly durable: boolean;
  /** The descriptor is someone else's to close. */
  readonly borrowed?: boolean;
  /** The name that opening it may have created. */
  readonly created?: FilePath;
}

function notRegular(path: string): Error {
  return new UnsupportedError(
    `${
      cannot("open", path)
    }: it is not a regular file; pipes, sockets and devices have no ranges to lock`,
  );
}

/** An open regular file, with all that its streams and operations share. */
export class Channel {
  readonly file: Descriptor;
  /** As it was when opened. */
  readonly status: Status;
  /** Where calls may stall. */
  readonly server: Server | undefined;
  readonly locks: Locker;
  readonly reads: Reads;
  readonly writes: WriteQueue;
  readonly buffers: Buffers;
  readonly durability: Durability;
  readonly users: Set<ChannelUser> = new Set();
  /** The ranges of writables that are yet to take their lock. */
  readonly toBeLocked: Set<Range> = new Set();
  /** Runs while closing, just before the locks are released. */
  onClose: (() => void) | undefined;
  readonly #options: ChannelOptions;
  #state: "open" | "closing" | "released" | "closed" = "open";
  #closing: Promise<void> | undefined;
  #running = 0;
  #onIdle: (() => void) | undefined;

  private constructor(
    file: Descriptor,
    status: Status,
    options: ChannelOptions,
  ) {
    this.status = status;
    this.file = file;
    this.server = fileSystemOf(file).server;
    this.#options = options;
    this.locks = new Locker(
      file,
      status.sharesId ? `fd ${file.fd}` : status.id,
    );
    this.reads = new Reads(file);
    this.durability = new Durability(file, options.created);
    this.writes = new WriteQueue(file, () => this.durability.markDirty());
    this.buffers = new Buffers(this.writes);
    if (options.created && this.status.size === 0) this.durability.markDirty();
    addExitTask(this);
  }

  /** Takes `file` over, and closes it if it turns out unfit. */
  static *adopt(file: Descriptor, options: ChannelOptions): Steps<Channel> {
    try {
      const status = yield* syscall("fstat", file);
      if (status.kind === "file") return new Channel(file, status, options);
      throw status.kind === "directory"
        ? systemError("EISDIR", "open", file.path)
        : notRegular(file.path);
    } catch (error) {
      if (!options.borrowed) quietly(() => system().close(file));
      throw error;
    }
  }

  static *open(
    filePath: FilePath,
    request: OpenRequest,
    durable: boolean,
  ): Steps<Channel> {
    const created = request.create === "never" ? undefined : filePath;
    try {
      const file = yield* syscall("open", filePath, request);
      return yield* Channel.adopt(file, { durable, created });
    } catch (error) {
      // This is how a socket, or a FIFO with no reader, refuses to open.
      if (hasCode(error, "ENXIO")) throw notRegular(filePath.path);
      throw created ? blameDirectory(error, filePath.path) : error;
    }
  }

  get path(): string {
    return this.file.path;
  }

  get closed(): boolean {
    return this.#state !== "open";
  }

  /** Resolves when a close that has begun is over, however it went. */
  get whenClosed(): Promise<void> | undefined {
    return this.#closing?.catch(ignore);
  }

  /** Throws unless the file is open with `access`. Gives the action's checker. */
  begin(action: string, access?: "read" | "write"): Check {
    if (this.closed) throw closedError(action, this.path);
    const check = new Check(action, this.path);
    if (!access || this.file[access]) return check;
    throw check.typeError(
      `the file has no ${access} access; open it with ${access}: true`,
    );
  }

  /** For a change that waited: after the last sync, it would not be durable. */
  throwIfReleased(action: string): void {
    if (this.#state === "released") throw closedError(action, this.path);
  }

  /** Keeps the descriptor open while `work` runs. */
  async keepOpenFor<T>(work: () => Promise<T>): Promise<T> {
    this.#running++;
    try {
      return await work();
    } finally {
      if (--this.#running === 0) this.#becomeIdle();
    }
  }

  *truncate(length: number, size: number): Steps<void> {
    const sys = system(), cut = (): void => sys.truncate(this.file, length);
    // Freeing many pages takes long, and freeing few less than a thread hop.
    yield* either(
      cut,
      () =>
        size - length < 2 ** 20 && !this.server
          ? cut()
          : this.keepOpenFor(() => sys.truncateAsync(this.file, length)),
    );
    this.durability.markDirty();
  }

  *syncIfDurable(): Steps<void> {
    const { durability } = this;
    if (!this.#options.durable) return durability.throwIfFailed();
    yield* either(
      () => durability.syncSync(),
      () => this.keepOpenFor(() => durability.sync()),
    );
  }

  close(): Promise<void> {
    if (this.closed) return this.whenClosed ?? Promise.resolve();
    return this.#closing = runAsync(this.#close());
  }

  closeSync(): void {
    if (this.#state === "released" || this.#state === "closed") return;
    runSync(this.#close());
  }

  /** Closes without a sync or an error, for when there is nothing to keep. */
  discard(): void {
    if (this.closed) return;
    this.#stopUsers(false);
    const flushed = this.server && !currentExit() && this.buffers.flush();
    if (!flushed) this.buffers.flushSync();
    const release = (): void => {
      if (this.#state === "closing") this.#release(new Failures());
    };
    if (flushed) flushed.then(release);
    else release();
  }

  atExit(): void {
    this.buffers.flushSync();
  }

  atThreadEnd(): void {
    this.discard();
  }

  *#close(): Steps<void> {
    const failures = new Failures(), waits = !(yield* isBlocking());
    this.#stopUsers(waits);
    // Operations that only wait for each other still get their turn.
    while (waits && this.#running > 0) {
      yield* awaited(new Promise<void>((resolve) => this.#onIdle = resolve));
    }
    yield* this.buffers.flushing();
    if (this.#state !== "closing") return;
    for (const user of this.users) {
      failures.attempt(() => user.throwUnreported?.());
    }
    this.users.clear();
    try {
      yield* this.syncIfDurable();
    } catch (error) {
      failures.add(error);
    }
    if (this.#state === "closing") this.#release(failures);
    // A reader's end is no reason to block.
    if (this.server && (waits || this.file.write)) {
      yield* this.server.settling();
    }
    failures.throwFirst();
  }

  #stopUsers(spareOperations: boolean): void {
    this.#state = "closing";
    this.locks.close(spareOperations);
    for (const user of this.users) user.cutShort();
  }

  #release(failures: Failures): void {
    this.#state = "released";
    removeExitTask(this);
    failures.attempt(() => this.onClose?.());
    failures.attempt(() => this.locks.releaseAll());
    if (this.#running === 0) failures.attempt(() => this.#closeDescriptor());
  }

  #becomeIdle(): void {
    this.#onIdle?.();
    // Whoever closed synchronously has gone, and cannot be told.
    if (this.#state === "released") quietly(() => this.#closeDescriptor());
  }

  #closeDescriptor(): void {
    this.#state = "closed";
    this.locks.leave();
    if (!this.#options.borrowed) system().close(this.file);
  }
}
