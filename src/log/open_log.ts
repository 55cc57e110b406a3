import { Check, type Chunk, toPath } from "../arguments.ts";
import { ignore } from "../failures.ts";
import { INSPECT, type Inspect } from "../inspect.ts";
import { unlessSilent } from "../lock/silence.ts";
import { Wait, type WaitOptions } from "../lock/wait.ts";
import { unstableIdsError } from "../file/restarts.ts";
import { pace } from "../io/pace.ts";
import { runAsync } from "../steps.ts";
import { endWhenDropped } from "../stream/dropped_writables.ts";
import { isCaughtUp, SinkStream } from "../stream/sink_stream.ts";
import { filePathOf } from "../sys/file_path.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import { type LogPlan, LogSink } from "./log_sink.ts";
import type { RotateOptions } from "./rotation.ts";
import type { RotationPlan } from "./rotator.ts";
import { warn } from "../sys/warn.ts";

/**
 * Options of `openLog`. `timeout` limits each wait for the file's lock, and
 * `signal` ends the log whenever it aborts.
 */
export interface LogOptions extends WaitOptions {
  /** Makes `append` resolve only once its record is on disk. */
  syncEach?: boolean;
  /** Moves a full `app.log` to `app.log.1`, that one to `app.log.2`, and so on. */
  rotate?: RotateOptions;
  /** `append` refuses to queue more than this. Defaults to 64 MiB. */
  maxQueuedBytes?: number;
  /**
   * The permissions of a new log, before the umask. Defaults to 0o666. Each
   * later file has the mode, owner and attributes of the one before it.
   */
  mode?: number;
  /** Makes the directories that are missing, also if they go missing later. */
  createParents?: boolean;
  /** Whether closing syncs the records to disk. Defaults to true. */
  durable?: boolean;
}

/**
 * A `WritableStream` of records. Each chunk is one record, written as it is,
 * with a newline added if it lacks one. Records never mix, whoever writes them,
 * and those of one log keep their order.
 *
 * It outlives a failure. Records are tried again for 1.5 s after one that may
 * pass, such as a full disk. Those that it gives up on reject, and are counted
 * in a warning; later ones are tried afresh.
 *
 * @example
 * ```ts
 * import { openLog } from "@lockstream/fs";
 *
 * await using log = await openLog("jobs.log");
 * log.append("started");
 * log.append("finished");
 * await log.flush(); // Rejects if either was lost.
 * ```
 */
export interface AppendLog extends WritableStream<Chunk>, AsyncDisposable {
  /**
   * Copies a record, and resolves once it is in the file. It need not be
   * awaited: a failure that nobody looked at comes from `flush` or `close`.
   */
  append(record: Chunk): Promise<void>;
  /**
   * `append` without a promise, as loggers call it. It throws only for what is
   * no record; a loss is a warning, and comes from `flush` or `close`.
   */
  write(record: Chunk): void;
  /**
   * Resolves once every record so far is in the file. A `callback`, as pino
   * gives one, gets the failure in place of the promise.
   */
  flush(callback?: (error?: Error) => void): Promise<void>;
  /**
   * `flush` with the thread blocked. It waits at most 5 s for a busy lock, and
   * then throws and leaves the records queued.
   */
  flushSync(): void;
  /** Flushes, syncs and closes. A second call does nothing more. */
  close(): Promise<void>;
  /** Like `close`, but it does not repeat an error that was reported already. */
  [Symbol.asyncDispose](): Promise<void>;
}

class Log extends SinkStream implements AppendLog {
  readonly #sink: LogSink;

  constructor(sink: LogSink) {
    super(sink.life);
    this.#sink = sink;
  }

  append(record: Chunk): Promise<void> {
    return this.#sink.append(record, isCaughtUp(this));
  }

  write(record: Chunk): void {
    const sink = this.#sink;
    sink.append(sink.admit(record), isCaughtUp(this)).isShared = true;
  }

  override flush(callback?: (error?: Error) => void): Promise<void> {
    const sink = this.#sink, { lastLoss } = sink;
    const flushed = super.flush().then(() => {
      const loss = sink.lossSince(lastLoss);
      if (loss) throw loss.error;
    });
    // `promise.then(log.flush.bind(log))` passes a value that is no callback.
    if (typeof callback !== "function") return flushed;
    return flushed.then(() => callback(), callback);
  }

  flushSync(): void {
    isCaughtUp(this);
    this.#sink.flushSync();
  }

  /** Without it, `pino(log)` takes the log for options and prints to stdout. */
  get writable(): boolean {
    return true;
  }

  [INSPECT](_depth: number, options: object, inspect: Inspect): string {
    return `AppendLog ${inspect(this.#sink.describe(), options)}`;
  }

  /** Deno asks a stream for this one first. */
  [Symbol.for("Deno.privateCustomInspect")](
    inspect: Inspect,
    options: object,
  ): string {
    return this[INSPECT](0, options, inspect);
  }
}

function planRotation(
  check: Check,
  rotate: RotateOptions | undefined,
): RotationPlan {
  if (rotate === undefined) {
    return { maxBytes: Infinity, every: undefined, keep: 0 };
  }
  check.object("rotate", rotate);
  const { maxBytes, every, keep = 5 } = rotate;
  if (every !== undefined && every !== "hour" && every !== "day") {
    throw check.expected("rotate.every", '"hour" or "day"', every);
  }
  if (maxBytes === undefined && every === undefined) {
    throw check.typeError("rotate.maxBytes or rotate.every must be given");
  }
  return {
    maxBytes: maxBytes === undefined
      ? Infinity
      : check.integer("rotate.maxBytes", maxBytes, 1),
    every,
    keep: keep === Infinity ? keep : check.integer("rotate.keep", keep),
  };
}

/**
 * Opens a log that any number of tasks, Workers and processes may share. It
 * creates the file if that is missing, and never truncates it. It also notices
 * when another tool has renamed or removed the file. A pipe or a device, such as
 * `/dev/stdout`, gets whole records too, and is never rotated.
 *
 * @param path The file, as a path or a `file:` URL.
 * @param options Rotation, durability and the limits on waiting and queueing.
 * @returns The log, which the caller should close or dispose of.
 *
 * @example
 * ```ts
 * import { openLog } from "@lockstream/fs";
 *
 * await using log = await openLog("app.log", { rotate: { maxBytes: 10_000_000, keep: 3 } });
 * await log.append(JSON.stringify({ event: "start" }));
 * ```
 */
export async function openLog(
  path: string | URL,
  options: LogOptions = {},
): Promise<AppendLog> {
  const filePath = filePathOf(toPath("open", path));
  const check = new Check("open", filePath.path);
  const wait = Wait.from(check, options);
  const syncEach = check.flag("syncEach", options.syncEach);
  const durable = check.flag("durable", options.durable, true);
  if (syncEach && !durable) {
    throw check.typeError("syncEach contradicts durable: false; leave one out");
  }
  const { maxQueuedBytes = 64 * 2 ** 20 } = options;
  const plan: LogPlan = {
    ...planRotation(check, options.rotate),
    maxQueuedBytes: check.integer("maxQueuedBytes", maxQueuedBytes, 1),
    mode: check.fileMode(options.mode),
    createParents: check.flag("createParents", options.createParents),
    filePath,
    wait,
    syncEach,
    durable,
  };
  if (options.rotate && !fileSystemOf(filePath).stableIds) {
    throw unstableIdsError("rotate", filePath.path);
  }
  const astray = ["maxBytes", "every", "keep"].find((name) => name in options);
  // Not an error, since a program may pass options that it has for other uses.
  if (astray && !options.rotate) {
    warn(
      `The log "${filePath.path}" is not rotated: move ${astray} into rotate`,
    );
  }
  await pace();
  wait.signal?.throwIfAborted();
  const sink = await runAsync(unlessSilent(
    filePath,
    new Wait(wait.timeout, wait.signal),
    () => LogSink.open(plan),
    (late) => void late.life.close().catch(ignore),
  ));
  try {
    const log = new Log(sink);
    sink.life.abandonOn(wait.signal);
    endWhenDropped(log, sink.life, wait.signal);
    return log;
  } catch (error) {
    await sink.life.close().catch(ignore);
    throw error;
  }
}
