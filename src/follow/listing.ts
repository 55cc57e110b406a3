import { basename, join } from "node:path";
import { hasCode } from "../errors.ts";
import { paced } from "../io/pace.ts";
import type { Steps } from "../steps.ts";
import { beside } from "../sys/path_parts.ts";
import { syscall } from "../sys/syscall.ts";
import type { FilePath, Status } from "../sys/system.ts";
import {
  compareNumbers,
  compressionOf,
  parseRotatedName,
  respell,
  type RotatedName,
} from "./rotated_names.ts";

/** A name, and the file that had it. */
export interface Entry {
  readonly filePath: FilePath;
  readonly status: Status;
  /** Missing for the log itself, and for a name that follows no scheme. */
  readonly rotated?: RotatedName;
  readonly compression?: string;
}

/** A log and its rotated files. */
export interface Listing {
  readonly live: Entry | undefined;
  /** By their last write, and an original before its compressed form. */
  readonly rotated: Entry[];
}

/** Where a log's files are. */
export interface Home {
  /** With links followed. */
  readonly log: FilePath;
  readonly isLinked: boolean;
  /** A directory beside it that rotated files are moved to. */
  readonly archive?: string;
}

export const SECOND = 1_000_000_000n;
const MILLISECOND = 1_000_000n;
/** A directory of more names is not searched for a file with a name of any form. */
const MAX_NEIGHBOURS = 5000;

/** Whoever may read only the log itself can still follow that. */
function* ifVisible<T>(fallback: T, steps: Steps<T>): Steps<T> {
  try {
    return yield* steps;
  } catch (error) {
    const hidden = (error as Error).name === "NotCapable" ||
      hasCode(error, "EACCES", "EPERM", "ELOOP", "ENOTDIR", "ESTALE");
    if (hidden) return fallback;
    throw error;
  }
}

function byTime(a: Entry, b: Entry): number {
  return Number(a.status.modified - b.status.modified);
}

/** A tool that keeps the time of a file that it compresses may round it down. */
export function predates(
  { status, compression }: Entry,
  time: bigint,
): boolean {
  const step = status.modified % SECOND === 0n ? SECOND : MILLISECOND;
  return status.modified + (compression ? step : 0n) < time;
}

/** Negative if `a` is the older of two files of one scheme. */
export function compareAges(a: Entry, b: Entry): number {
  const { order, numbers } = a.rotated!;
  const difference = compareNumbers(numbers, b.rotated!.numbers);
  if (order === "newestFirst") return -difference;
  if (order === "oldestFirst" || difference === 0) return difference;
  return byTime(a, b) || difference;
}

/** The files with a rotated name in the directory that holds `place`. */
function* rotatedBeside(home: Home, place: FilePath): Steps<Entry[]> {
  const log = basename(home.log.absolute), entries: Entry[] = [];
  const names = yield* ifVisible([], syscall("siblings", place));
  // Every form of rotated name has a digit, but for one.
  const likely = names.filter((name) => /\d|\.tmp$/.test(name));
  for (const name of new Set(likely.map((name) => respell(log, name)).sort())) {
    const rotated = parseRotatedName(log, home.isLinked, name);
    if (!rotated) continue;
    const filePath = beside(place, name), compression = compressionOf(name);
    const status = yield* ifVisible(null, syscall("stat", filePath));
    if (status?.kind !== "file") continue;
    entries.push({ filePath, status, rotated, compression });
  }
  return entries;
}

export function* list(home: Home): Steps<Listing> {
  const { log, archive } = home;
  const rotated = yield* rotatedBeside(home, log);
  if (archive) {
    const moved = beside(log, join(archive, basename(log.absolute)));
    rotated.push(...yield* rotatedBeside(home, moved));
  }
  rotated.sort((a, b) =>
    byTime(a, b) ||
    (a.rotated!.scheme === b.rotated!.scheme ? compareAges(a, b) : 0)
  );
  const status = yield* syscall("stat", log);
  const isFile = status?.kind === "file";
  return { live: isFile ? { filePath: log, status } : undefined, rotated };
}

/** Files only ever age, so two equal listings show the same moment. */
export function areEqual(a: Listing, b: Listing): boolean {
  const summary = ({ live, rotated }: Listing): string =>
    [...rotated, ...live ? [live] : []]
      .map(({ filePath, status }) => `${filePath.absolute}\0${status.id}`)
      .sort().join("\0");
  return summary(a) === summary(b);
}

/** All that is in the log's directory, whatever its name. */
export function* listNeighbours({ log }: Home): Steps<Entry[]> {
  const names = yield* ifVisible([], syscall("siblings", log));
  const entries: Entry[] = [];
  for (const name of names.length > MAX_NEIGHBOURS ? [] : names) {
    const filePath = beside(log, name), compression = compressionOf(name);
    const status = yield* ifVisible(null, syscall("stat", filePath));
    if (status) entries.push({ filePath, status, compression });
    yield* paced();
  }
  return entries;
}
