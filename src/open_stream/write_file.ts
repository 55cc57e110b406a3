import type { Check, Chunk } from "../arguments.ts";
import { Edit } from "../atomic/edit.ts";
import { queueEdit } from "../atomic/edit_batch.ts";
import {
  makeParents,
  planReplace,
  type ReplaceOptions,
  type ReplacePlan,
  replaceWith,
} from "../atomic/replace.ts";
import { type Target, whileMissing, withTarget } from "../atomic/target.ts";
import { ignore } from "../failures.ts";
import { runAsync, runSync, type Steps } from "../steps.ts";
import type { FileWritable } from "../stream/writable.ts";
import { isDisturbed } from "../sys/disturbed.ts";
import { followingLinks } from "../sys/file_path.ts";
import { systemError } from "../sys/system_error.ts";
import { isBlob } from "../web.ts";
import { openWritable } from "./open_writable.ts";

/** Options of `writeFile` and `writeFileSync`. */
export interface WriteFileOptions extends ReplaceOptions {
  /** Fails with `EEXIST` if the name is taken, even by a dangling link. */
  createNew?: boolean;
}

interface WritePlan extends ReplacePlan {
  readonly createNew: boolean;
}

/** To ignore these options of other `writeFile`s would save the wrong content. */
function refuseForeign(check: Check, options: object): void {
  const { encoding, flag, append, create } = options as Record<string, unknown>;
  if (encoding && !/^utf-?8$/i.test(`${encoding}`)) {
    throw check.typeError(
      "strings are saved as UTF-8; leave out encoding, and pass bytes",
    );
  }
  if (append || (flag ?? "w") !== "w" || create === false) {
    throw check.typeError(
      "it replaces or creates the whole file, and takes no append, flag or create; use createNew, or openWritable",
    );
  }
}

function planWrite(path: string | URL, options: WriteFileOptions): WritePlan {
  const plan = planReplace("write", path, options), { check } = plan;
  refuseForeign(check, options);
  return { ...plan, createNew: check.flag("createNew", options.createNew) };
}

function* writeChunk(
  plan: WritePlan,
  data: unknown,
): Steps<void> {
  const { check, filePath, wait, createNew } = plan;
  const bytes = check.bytes(data, "the data");
  const taken = (): Error => systemError("EEXIST", "open", filePath.path);
  const work = (target: Target): Steps<void> => {
    if (createNew && target.filePath !== filePath) throw taken();
    return replaceWith(target, plan, ({ writes }) => writes.writing(bytes, 0));
  };
  const prepare = (): Steps<void> => makeParents(plan);
  if (!createNew) {
    return yield* withTarget(filePath, { read: false, wait, prepare }, work);
  }
  if ((yield* followingLinks(filePath)) !== filePath) throw taken();
  wait.signal?.throwIfAborted();
  yield* prepare();
  if (!(yield* whileMissing(filePath, wait, work))) throw taken();
}

/** It would end at once, and empty the file. If it has errored, this throws. */
async function isSpent(stream: ReadableStream): Promise<boolean> {
  if (stream.locked) return true;
  const reader = stream.getReader();
  const state = await Promise.race([reader.closed, "open"]);
  reader.releaseLock();
  return state !== "open" && isDisturbed(stream);
}

async function writeStream(
  check: Check,
  path: string | URL,
  stream: ReadableStream<Chunk>,
  options: WriteFileOptions,
): Promise<void> {
  const { mode, durable, createNew, createParents, timeout, signal } = options;
  const known = { mode, durable, createNew, createParents, timeout, signal };
  let out: FileWritable | undefined;
  try {
    if (await isSpent(stream)) {
      throw check.typeError(
        "the stream has been used; make a new one for each call",
      );
    }
    out = await openWritable(path, { ...known, atomic: true });
    // An abort fails `out`, and so the pipe, which might refuse the signal itself.
    await stream.pipeTo(out);
  } catch (error) {
    await out?.[Symbol.asyncDispose]().catch(ignore);
    // It may hold a file's lock, or a connection.
    stream.cancel(error).catch(ignore);
    throw error;
  }
}

/**
 * Replaces or creates a file atomically: even after a crash or a power loss it
 * has the old content or the new. It waits for the file's lock, and keeps the
 * old file's mode and owner.
 *
 * Chunks are saved in the order of the calls. A stream or `Blob` is staged first,
 * in constant memory, and takes its turn when it has ended.
 *
 * @param path The file, as a path or a `file:` URL.
 * @param data The new content. If the call fails, a stream is cancelled.
 * @param options How to create the file, durability and the limits on waiting.
 *
 * @example
 * ```ts
 * import { writeFile } from "@lockstream/fs";
 *
 * await writeFile("out/report.txt", "all or nothing", { createParents: true });
 * ```
 */
export async function writeFile(
  path: string | URL,
  data: Chunk | Blob | ReadableStream<Chunk>,
  options: WriteFileOptions = {},
): Promise<void> {
  const plan = planWrite(path, options), { check } = plan;
  if (isBlob(data)) data = data.stream();
  if (data instanceof ReadableStream) {
    return await writeStream(check, path, data, options);
  }
  if (typeof data !== "string" && data?.byteLength === undefined) {
    const kinds =
      "a string, bytes, a Blob or a ReadableStream (see Readable.toWeb)";
    throw check.expected("the data", kinds, data);
  }
  if (plan.createNew) return await runAsync(writeChunk(plan, data));
  const bytes = check.bytes(data, "the data");
  await queueEdit(new Edit(plan, "nowhere", () => bytes));
}

/**
 * The synchronous form of {@linkcode writeFile}. It blocks while it waits, and
 * throws an error with the code `EDEADLK` rather than wait for its own thread.
 * In an exit handler, it goes ahead of replacements that can no longer finish.
 *
 * @param path The file, as a path or a `file:` URL.
 * @param data The new content.
 * @param options How to create the file, durability and the limits on waiting.
 *
 * @example
 * ```ts
 * import process from "node:process";
 * import { writeFileSync } from "@lockstream/fs";
 *
 * process.on("exit", (code) => writeFileSync("last-exit.txt", `${code}\n`));
 * ```
 */
export function writeFileSync(
  path: string | URL,
  data: Chunk,
  options: WriteFileOptions = {},
): void {
  runSync(writeChunk(planWrite(path, options), data));
}
