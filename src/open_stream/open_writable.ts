import type { Check } from "../arguments.ts";
import { openInPlace } from "./open_in_place.ts";
import {
  type FileWritable,
  hasRange,
  planWritable,
  type WritableOptions,
} from "../stream/writable.ts";
import type { OpenRequest } from "../sys/system.ts";
import { openAtomic } from "../atomic/open_atomic.ts";
import {
  makeParents,
  planFile,
  type ReplaceOptions,
} from "../atomic/replace.ts";
import { runAsync } from "../steps.ts";

/** Options of `openWritable`. */
export interface OpenWritableOptions extends WritableOptions, ReplaceOptions {
  /** Writes onto the end, and keeps what is there. */
  append?: boolean;
  /** Fails with `EEXIST` if the name is taken, even by a dangling link. */
  createNew?: boolean;
  /**
   * Stages the content, which appears whole on `close`, and not at all after an
   * abort, an error, a crash or a dispose without `close`. The file is locked
   * only during `close`, so that is where `timeout` applies.
   */
  atomic?: boolean;
}

/** To ignore those of `fs.createWriteStream` would empty a file that was to be kept. */
function refuseFlags(check: Check, options: object): void {
  const { flags, flag } = options as Record<string, unknown>;
  const given = flags ?? flag;
  if (typeof given !== "string" || /^w\+?$/.test(given)) return;
  throw check.typeError(
    `it would empty the file, whatever the flags ("${given}"); use append, createNew or start`,
  );
}

/**
 * Opens a stream into a file, and resolves once the file is locked. It creates
 * the file, or empties it; with a range or `append` it keeps the rest. The
 * stream owns the file, and closes it when it is closed, aborted or errors.
 *
 * @param path The file, as a path or a `file:` URL.
 * @param options Where and how to write, and the limits on waiting.
 * @returns A `WritableStream` that also has `write` and `flush`.
 *
 * @example
 * ```ts
 * import { openWritable } from "@lockstream/fs";
 *
 * // Whole or not at all, and never over another file.
 * const body = new Blob(["an upload"]).stream();
 * await body.pipeTo(await openWritable("upload.txt", { createNew: true, atomic: true }));
 * ```
 */
export async function openWritable(
  path: string | URL,
  options: OpenWritableOptions = {},
): Promise<FileWritable> {
  const file = planFile("write", path, options);
  const { check, filePath, mode, durable } = file;
  const append = check.flag("append", options.append);
  const atomic = check.flag("atomic", options.atomic);
  const create = check.flag("createNew", options.createNew)
    ? "new"
    : "ifMissing";
  const plan = planWritable(check, options, append);
  const whole = !append && !hasRange(options);
  if (atomic && !(whole && plan.lock)) {
    throw check.typeError(
      "an atomic write replaces the whole file under its lock; leave out append, start, end and lock, or atomic",
    );
  }
  if (whole && create !== "new") refuseFlags(check, options);
  plan.wait.signal?.throwIfAborted();
  const request: OpenRequest = {
    read: false,
    write: true,
    append,
    create,
    mode,
  };
  if (file.createParents) await runAsync(makeParents(file));
  return await runAsync(
    atomic
      ? openAtomic(filePath, request, durable, plan)
      : openInPlace(filePath, { request, durable, truncate: whole }, plan),
  );
}
