import type { Chunk } from "../arguments.ts";
import { Failures } from "../failures.ts";
import { Wait, type WaitOptions } from "../lock/wait.ts";
import type { LockMode, Range } from "../range.ts";
import type { Channel } from "../io/channel.ts";
import { pace } from "../io/pace.ts";
import { trim } from "../io/reads.ts";
import { syscall } from "../sys/syscall.ts";
import { runAsync, type Steps } from "../steps.ts";
import { readAtOnce, SHORT_SIZE, writeAtOnce } from "./at_once.ts";

/**
 * Single reads, writes and truncations, each under a lock of its own. One that
 * has begun runs to its end, even if the file closes meanwhile.
 *
 * @module
 */

type Bytes = Uint8Array<ArrayBuffer>;

/** `work` may call `unlock` as soon as it is over. */
function* underLock<T>(
  { locks, server }: Channel,
  range: Range,
  mode: LockMode,
  wait: Wait,
  work: (unlock: () => void) => Steps<T>,
): Steps<T> {
  const failures = new Failures();
  const claim = locks.claim("operation", range, mode);
  const unlock = (): void => failures.attempt(() => locks.release(claim));
  yield* locks.take(claim, wait);
  let result: T;
  try {
    result = yield* work(unlock);
  } finally {
    unlock();
  }
  if (server) yield* server.settling();
  failures.throwFirst();
  return result;
}

/** What needs no waiting is over, and unlocked, before this returns. */
export async function operate<T>(
  channel: Channel,
  steps: Steps<T>,
): Promise<T> {
  const result = await channel.keepOpenFor(() => runAsync(steps));
  const turn = pace();
  if (turn) await turn;
  return result;
}

function* readLocked(channel: Channel, range: Range): Steps<Bytes> {
  const position = range.start;
  let length = range.end - position;
  yield* channel.buffers.flushing();
  // A long read asks for the file's size before it allocates.
  if (length > SHORT_SIZE) {
    const { size } = yield* syscall("fstat", channel.file);
    length = Math.max(0, Math.min(length, size - position));
  }
  const bytes = new Uint8Array(length);
  return trim(bytes, yield* channel.reads.filling(bytes, position));
}

/** Gives the bytes if it could read them at once, and else the steps to them. */
export function readAt(
  channel: Channel,
  position: number,
  length: number,
  options: WaitOptions,
  now: number,
): Bytes | Steps<Bytes> {
  const check = channel.begin("read", "read");
  const range = check.span(position, length), wait = Wait.from(check, options);
  wait.signal?.throwIfAborted();
  return readAtOnce(channel, range, now) ??
    underLock(channel, range, "shared", wait, () => readLocked(channel, range));
}

/** Gives the steps that write, unless it could do so at once. */
export function writeAt(
  channel: Channel,
  position: number,
  chunk: Chunk,
  options: WaitOptions,
  now: number,
): Steps<void> | undefined {
  const check = channel.begin("write", "write");
  if (channel.file.append) {
    throw check.typeError(
      "a file opened to append has no write position; use writable(), or open it without append",
    );
  }
  const bytes = check.bytes(chunk);
  const range = check.span(position, bytes.length);
  const wait = Wait.from(check, options);
  wait.signal?.throwIfAborted();
  if (writeAtOnce(channel, range, bytes, now)) return;
  return underLock(channel, range, "exclusive", wait, (unlock) => {
    channel.throwIfReleased("write");
    channel.buffers.vacate(range);
    return channel.writes.writing(bytes, position, unlock);
  });
}

/** Gives `false` if the file has shrunk, during the wait, past the start of the lock. */
function* truncateLocked(
  channel: Channel,
  range: Range,
  length: number,
): Steps<boolean> {
  yield* channel.buffers.flushing();
  const { size } = yield* syscall("fstat", channel.file);
  channel.throwIfReleased("truncate");
  if (size < range.start) return false;
  channel.buffers.vacate(range);
  yield* channel.truncate(length, size);
  // A cursor may have read the old bytes again while that ran.
  channel.buffers.vacate(range);
  return true;
}

export function* truncateTo(
  channel: Channel,
  length: number,
  options: WaitOptions,
): Steps<void> {
  const check = channel.begin("truncate", "write");
  check.integer("length", length);
  const wait = Wait.from(check, options);
  for (;; channel.begin("truncate")) {
    // Growing the file changes the bytes between the two ends too.
    const { size } = yield* syscall("fstat", channel.file);
    const range = { start: Math.min(length, size), end: Infinity };
    const cut = (): Steps<boolean> => truncateLocked(channel, range, length);
    if (yield* underLock(channel, range, "exclusive", wait, cut)) return;
  }
}
