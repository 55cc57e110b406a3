import { createHash } from "node:crypto";
import type { Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import type { ShareStatus } from "../sys/remote/lookups.ts";
import type { Status } from "../sys/system.ts";
import { pause } from "../sys/pause.ts";
import { wallClock } from "../sys/calendar.ts";

/** That of Windows, the longest of any system's. */
const LONGEST_TICK_MS = 16;

/** What a file was like at one moment. */
export interface FileInfo {
  /** Its size in bytes. */
  readonly size: number;
  /** When it was last written. */
  readonly mtime: Date;
  /** Its permission bits, such as `0o644`. */
  readonly mode: number;
  /**
   * Letters, digits, `-` and `_`, fit for an ETag. It changes when the file is
   * written or replaced, and is the same in every process, and on every machine
   * that mounts it over NFS or SMB.
   */
  readonly version: string;
}

export function toFileInfo(status: ShareStatus): FileInfo {
  const { size, modified, mode } = status, id = status.idOnServer ?? status.id;
  // Hashed, so that an ETag does not publish the device and the inode.
  const digest = createHash("sha1").update(`${id} ${size} ${modified}`)
    .digest("base64url");
  const mtime = new Date(Number(modified / 1_000_000n));
  return { size, mtime, mode, version: digest.slice(0, 22) };
}

/**
 * A change in the same tick of the clock as the last would leave the version as
 * it is. So a version may be given out only once that tick is over.
 */
export function* outlastTick({ modified }: Status): Steps<void> {
  const tick = system().timestampTick ?? LONGEST_TICK_MS;
  if (tick === 0) return;
  // Both times are rounded down, and a timer may fire as much early.
  const age = wallClock() - Number(modified / 1_000_000n),
    left = tick + 2 - age;
  if (age < 0 || left <= 0) return;
  yield* pause(left);
}
