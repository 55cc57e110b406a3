import { Buffer } from "node:buffer";
import { Check } from "../arguments.ts";
import { QueuedCall } from "../file/descriptor_queue.ts";
import type { Channel } from "../io/channel.ts";
import { pace, paced, PIECE_SIZE } from "../io/pace.ts";
import { allocate, trim } from "../io/reads.ts";
import type { Range } from "../range.ts";
import { runAsync, type Steps } from "../steps.ts";
import { rangeToRead, type ReadableOptions } from "../stream/read_plan.ts";
import { openToRead, type PathPlan, planPath } from "./open_to_read.ts";
import { readSmallFile } from "./read_small_file.ts";

type Bytes = Uint8Array<ArrayBuffer>;

/** What to ask at a time of a file whose size says nothing. */
const BLIND_READ_SIZE = 16 * 1024;

function allocateFor(path: string, length: number): Bytes {
  try {
    return allocate(length);
  } catch {
    throw new Check("read", path).rangeError(
      `${length} bytes do not fit in memory; use openReadable, or give a range`,
    );
  }
}

function* readRange(
  channel: Channel,
  { start, end }: Range,
  signal: AbortSignal | undefined,
): Steps<Bytes> {
  const bytes = allocateFor(channel.path, Math.max(0, end - start));
  let filled = 0;
  while (filled < bytes.length) {
    if (filled > 0) yield* paced();
    signal?.throwIfAborted();
    const piece = bytes.subarray(filled, filled + PIECE_SIZE);
    const count = yield* channel.reads.filling(piece, start + filled);
    filled += count;
    if (count < piece.length) break;
  }
  return trim(bytes, filled);
}

/** Files in /proc claim to be empty. */
function* readBlindly(
  channel: Channel,
  range: Range,
  signal: AbortSignal | undefined,
): Steps<Bytes> {
  const parts: Bytes[] = [];
  for (let { start } = range;; yield* paced()) {
    const end = Math.min(range.end, start + BLIND_READ_SIZE);
    const part = yield* readRange(channel, { start, end }, signal);
    if (part.length === 0) return new Uint8Array(Buffer.concat(parts));
    parts.push(part);
    start += part.length;
  }
}

function* readPath({ filePath, plan }: PathPlan): Steps<Bytes> {
  const { channel, status: { size } } = yield* openToRead(filePath, plan);
  try {
    const { start, end } = rangeToRead(plan, size), { signal } = plan.wait;
    return yield* size === 0
      ? readBlindly(channel, { start, end }, signal)
      : readRange(channel, { start, end: Math.min(end, size) }, signal);
  } finally {
    channel.discard();
  }
}

/**
 * Reads a file, or a range of it, under one shared lock.
 *
 * @param path The file, as a path or a `file:` URL.
 * @param options The range, and the limits on waiting.
 * @returns The bytes, fewer than asked for only at the end of the file.
 *
 * @example
 * ```ts
 * import { readFile, update } from "@lockstream/fs";
 *
 * await update("greeting.txt", () => "hello, world");
 * const bytes = await readFile("greeting.txt", { last: 5 });
 * console.log(new TextDecoder().decode(bytes)); // world
 * ```
 */
export async function readFile(
  path: string | URL,
  options: Omit<ReadableOptions, "chunkSize"> = {},
): Promise<Uint8Array<ArrayBuffer>> {
  const request = planPath(path, options), { filePath, plan } = request;
  if (Reflect.get(options, "encoding")) {
    throw new Check("read", filePath.path).typeError(
      "it gives bytes; leave out encoding, and pass them to a TextDecoder",
    );
  }
  // First, so that a small file is locked for no turn of the event loop.
  const turn = pace();
  if (turn) await turn;
  plan.wait.signal?.throwIfAborted();
  const bytes = readSmallFile(filePath, plan);
  if (bytes) return bytes;
  const call = new QueuedCall(filePath.absolute);
  return await runAsync(call.run(plan.wait, readPath(request)));
}
