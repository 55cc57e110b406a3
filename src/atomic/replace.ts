import { abortable } from "../abort.ts";
import { Check, toPath } from "../arguments.ts";
import { ignore } from "../failures.ts";
import { createParents } from "../file/create_parents.ts";
import { Wait, type WaitOptions } from "../lock/wait.ts";
import { WHOLE_FILE } from "../range.ts";
import {
  DEFAULT_BUFFER_SIZE,
  type FileWritable,
  Writable,
} from "../stream/writable.ts";
import { filePathOf } from "../sys/file_path.ts";
import type { FilePath } from "../sys/system.ts";
import { StagedFile } from "./staged_file.ts";
import type { Target } from "./target.ts";
import type { Channel } from "../io/channel.ts";
import { awaited, type Steps } from "../steps.ts";
import { FileSink } from "../stream/file_sink.ts";

/**
 * Options of a call that puts a whole file in place. `timeout` limits the wait
 * for the lock, and `signal` abandons the call until the file is in place.
 */
export interface ReplaceOptions extends WaitOptions {
  /** The permissions of a new file, before the umask. Defaults to 0o666. */
  mode?: number;
  /** Whether the result is on disk when the call resolves. Defaults to true. */
  durable?: boolean;
  /** Makes the missing directories above the file, as durable as it is. */
  createParents?: boolean;
}

/** The checked arguments of a call that may create the file at a path. */
interface FilePlan {
  readonly check: Check;
  readonly filePath: FilePath;
  readonly mode: number;
  readonly durable: boolean;
  readonly createParents: boolean;
}

export interface ReplacePlan extends FilePlan {
  readonly wait: Wait;
}

export function planFile(
  action: string,
  path: string | URL,
  options: ReplaceOptions,
): FilePlan {
  const filePath = filePathOf(toPath(action, path));
  const check = new Check(action, filePath.path);
  check.object("options", options);
  return {
    check,
    filePath,
    mode: check.fileMode(options.mode),
    durable: check.flag("durable", options.durable, true),
    createParents: check.flag("createParents", options.createParents),
  };
}

export function planReplace(
  action: string,
  path: string | URL,
  options: ReplaceOptions,
): ReplacePlan {
  const plan = planFile(action, path, options);
  return Object.assign(plan, { wait: Wait.from(plan.check, options) });
}

export function* makeParents(plan: FilePlan): Steps<void> {
  if (plan.createParents) yield* createParents(plan.filePath, plan.durable);
}

/** Stages what `fill` writes, and publishes it if all of that went well. */
export function* replaceWith(
  target: Target,
  { mode, durable, wait }: ReplacePlan,
  fill: (channel: Channel) => Steps<void>,
): Steps<void> {
  const { filePath, old } = target;
  const staged =
    yield* (old
      ? StagedFile.like(filePath, old.channel)
      : StagedFile.beside(filePath, mode));
  try {
    yield* fill(staged.channel);
    yield* staged.publish(target, { durable, wait });
  } finally {
    staged.discard();
  }
}

/** Lends `produce` a writable, and fails unless that ends by a good close. */
export function* streamInto(
  channel: Channel,
  wait: Wait,
  produce: (writable: FileWritable) => unknown,
): Steps<void> {
  const sink = new FileSink(channel, {
    range: WHOLE_FILE,
    bufferSize: DEFAULT_BUFFER_SIZE,
    lock: false,
    wait,
    // Left to the caller, since `produce` may yet fail after a close of its own.
    publish: ignore,
  });
  const writable = new Writable(sink);
  try {
    yield* awaited(abortable(produce(writable), wait.signal));
    yield* awaited(writable.close().then(() => sink.life.firstClose()));
  } finally {
    yield* awaited(writable[Symbol.asyncDispose]().catch(ignore));
  }
}
