import { basename } from "node:path";
import type { Steps } from "../steps.ts";
import { beside } from "../sys/path_parts.ts";
import { syscall } from "../sys/syscall.ts";
import type { FilePath } from "../sys/system.ts";

/** When a log starts a new file, and how many old ones stay. Give a size, a period or both. */
export interface RotateOptions {
  /** No file grows past this, unless one record alone is larger. */
  maxBytes?: number;
  /** The first record of each hour or day, in local time, starts a new file. */
  every?: "hour" | "day";
  /** How many old files to keep. Defaults to 5; `Infinity` keeps them all. */
  keep?: number;
}

export function generationPath(log: FilePath, age: number): FilePath {
  return age === 0 ? log : beside(log, `${basename(log.absolute)}.${age}`);
}

/**
 * Ages every file by one. The caller holds the log's lock. The log itself moves
 * last: until then no new log exists, and so no other rotation can begin.
 */
export function* ageGenerations(log: FilePath, keep: number): Steps<void> {
  if (keep === 0) return yield* syscall("remove", log);
  const at = (age: number): FilePath => generationPath(log, age);
  // Stopping at a free number mends what a writer killed halfway has left.
  let free = 1;
  while (free < keep && (yield* syscall("stat", at(free)))) free++;
  for (let age = free; age > 0; age--) {
    yield* syscall("rename", at(age - 1), at(age));
  }
}
