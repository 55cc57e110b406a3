import { quietly } from "../failures.ts";
import type { Channel } from "../io/channel.ts";
import { trim } from "../io/reads.ts";
import { isEmpty, type LockMode, type Range } from "../range.ts";

/**
 * The commonest reads and writes, in three system calls: short ones that need no
 * disk, of bytes that nobody holds. For any other, these do nothing and say so.
 *
 * @module
 */

export const SHORT_SIZE = 64 * 1024;

function isPlain({ buffers }: Channel, range: Range): boolean {
  return !isEmpty(range) && range.end - range.start <= SHORT_SIZE &&
    buffers.isIdle;
}

function briefly<T>(
  { locks }: Channel,
  range: Range,
  mode: LockMode,
  now: number,
  work: () => T,
): T | undefined {
  if (!locks.tryLockBriefly(range, mode, now)) return;
  let result: T;
  try {
    result = work();
  } catch (error) {
    quietly(() => locks.unlockBriefly(range));
    throw error;
  }
  locks.unlockBriefly(range);
  return result;
}

export function readAtOnce(
  channel: Channel,
  range: Range,
  now: number,
): Uint8Array<ArrayBuffer> | undefined {
  if (!isPlain(channel, range)) return;
  return briefly(channel, range, "shared", now, () => {
    const bytes = new Uint8Array(range.end - range.start);
    const count = channel.reads.fillAtOnce(bytes, range.start);
    if (count !== undefined) {
      return count < bytes.length ? trim(bytes, count) : bytes;
    }
  });
}

export function writeAtOnce(
  channel: Channel,
  range: Range,
  bytes: Uint8Array,
  now: number,
): true | undefined {
  if (!isPlain(channel, range) || channel.writes.leavesThread) return;
  return briefly(channel, range, "exclusive", now, () => {
    channel.writes.writeSync(bytes, range.start);
    return true;
  });
}
