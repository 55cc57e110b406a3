import { basename } from "node:path";
import type { Steps } from "../steps.ts";
import type { Status } from "../sys/system.ts";
import { FollowedFile } from "./followed_file.ts";
import type { Report } from "./gap.ts";
import { compareAges, type Entry } from "./listing.ts";
import { Patience, WAITS } from "./patience.ts";
import { STAGING } from "./rotated_names.ts";
import type { Search } from "./search.ts";
import { gzipIfShredded } from "./shredding.ts";

/** A copy is given this much longer to be synced, in bytes a millisecond. */
const SLOW_DISK = 10_000;

const nameOf = ({ filePath }: Entry): string => basename(filePath.absolute);

/** The oldest of the scheme that the first of `entries` has. */
function oldestOf(entries: Entry[]): Entry | undefined {
  return entries
    .filter(({ rotated }) => rotated!.scheme === entries[0].rotated!.scheme)
    // While a file is being compressed, only the original is whole.
    .sort((a, b) =>
      compareAges(a, b) || +!!a.compression - +!!b.compression
    )[0];
}

/** The log itself counts as number 0. */
function skipsNumber(older: Entry, newer: Entry): boolean {
  const [a, b] = [older.rotated, newer.rotated];
  return a?.order === "newestFirst" && (!b || a.scheme === b.scheme) &&
    a.numbers[0] - (b?.numbers[0] ?? 0) > 1;
}

/** Finds the file to follow next, however many rotations have passed. */
export class NextFile {
  readonly #search: Search;
  readonly #report: Report;
  readonly #patience = new Patience();
  /** Where names give no order, files written before this time are old news. */
  #floor: bigint | undefined;
  /** So are these, by id and time, which a coarse clock may put at the floor. */
  #passed = new Set<string>();

  constructor(search: Search, report: Report) {
    this.#search = search;
    this.#report = report;
  }

  /** Takes the rotated files that are there now for old. Gives the newest. */
  *begin(): Steps<Entry | undefined> {
    const { rotated } = yield* this.#search.begin();
    this.#pass(rotated);
    const trusted = rotated.filter((entry) => entry.rotated!.trusted);
    const scheme = trusted.at(-1)?.rotated?.scheme;
    return trusted.filter((entry) => entry.rotated!.scheme === scheme)
      .sort((a, b) => compareAges(b, a))[0];
  }

  /**
   * Opens the file that came after `last`. Gives `null` if there is none yet.
   * `isKnownNext` says of the log itself whether it is known to be that one.
   */
  *open(
    last: FollowedFile | undefined,
    isKnownNext: (live: Status) => boolean,
  ): Steps<FollowedFile | null> {
    const search = this.#search;
    const { live } = yield* search.begin();
    const isRotated = ({ status }: Entry): boolean =>
      status.id !== live?.status.id;
    const isKnown = live !== undefined && isKnownNext(live.status);
    let found = last && (yield* search.find(last, isRotated));
    if (last && !found && !last.isMissed && live && !isKnown) {
      found = yield* search.findAnywhere(last, isRotated);
    }
    const at = found?.entry;
    if (last) this.raiseFloor(last.print.modified);
    if (at) this.raiseFloor(at.status.modified);
    const next = (yield* this.#nextRotated(last, at)) ?? search.listing.live;
    if (!next) return null;
    const isLive = next === search.listing.live, isNext = isLive && isKnown;
    const skips = !!at && !isNext && skipsNumber(at, next);
    if (yield* this.#isUnderWay(last, at, next, skips)) return null;

    const since = at?.status.modified ?? this.#floor ?? 0n;
    const { file, entry } = yield* this.#attach(next, since);
    this.#patience.renew();
    if (isLive) file.liveId = next.status.id;
    this.#pass(isLive ? search.listing.rotated : [entry]);
    const isInOrder = at?.rotated ? !skips : isNext;
    if (last && !isInOrder && !last.isMissed) {
      this.#report(
        "missing",
        `files may have come and gone before "${
          nameOf(next)
        }"; keep more rotated files, in the log's directory or one just below it`,
      );
    }
    if (!file.source) {
      this.#report(
        "unreadable",
        `"${
          nameOf(next)
        }" was skipped; it must be readable, and plain or gzipped`,
      );
    }
    return file;
  }

  /** Takes the files written before `time` for old. */
  raiseFloor(time: bigint): void {
    if (this.#floor === undefined || time > this.#floor) this.#floor = time;
  }

  *#nextRotated(
    last: FollowedFile | undefined,
    at: Entry | undefined,
  ): Steps<Entry | undefined> {
    // The only newer rotated file is its own copy.
    if (at?.rotated === STAGING) return;
    const { rotated } = this.#search.listing, scheme = at?.rotated?.scheme;
    const inScheme = rotated.filter((entry) =>
      entry.rotated!.scheme === scheme && compareAges(at!, entry) < 0
    );
    if (inScheme.length > 0) return oldestOf(inScheme);
    const others: Entry[] = [];
    for (const entry of rotated) {
      const name = entry.rotated!;
      if (name.scheme === scheme || !this.#isNews(entry, !at)) continue;
      if (name === STAGING ? !this.#mayBeStaged(at) : !name.trusted) continue;
      const isBackup = at && name !== STAGING && !last!.isBlank &&
        (yield* this.#search.compare(last!.print, entry)) === "same";
      if (!isBackup) others.push(entry);
    }
    return oldestOf(others);
  }

  /** Else a file with that name is some other program's. */
  #mayBeStaged(at: Entry | undefined): boolean {
    const name = at?.rotated;
    return name !== undefined &&
      (name.order !== "newestFirst" || name.numbers[0] > 1);
  }

  #isNews({ status, compression }: Entry, countsTies: boolean): boolean {
    if (this.#floor === undefined || status.modified > this.#floor) return true;
    if (!countsTies || status.modified < this.#floor) return false;
    // Compressing keeps the time, but not the id.
    return !this.#passed.has(
      `${compression ? "" : status.id}@${status.modified}`,
    );
  }

  /** Whether a rotation seems half done, so that `next` may not be the next. */
  *#isUnderWay(
    last: FollowedFile | undefined,
    at: Entry | undefined,
    next: Entry,
    skips: boolean,
  ): Steps<boolean> {
    if (!last || !at) return false;
    const { live, rotated } = this.#search.listing;
    let seemsSo = skips;
    if (at.status.id !== last.liveId && !at.compression) {
      // A copy is followed by its own original, until that is cut or removed.
      const staged = rotated.find((entry) => entry.rotated === STAGING);
      for (const original of [staged, next === live ? live : undefined]) {
        if (!original || original === at || original.status.size === 0) {
          continue;
        }
        seemsSo ||=
          (yield* this.#search.compare(last.print, original)) === "same";
      }
    }
    const { id, size } = at.status;
    return seemsSo && this.#patience.lasts(
      `${id} ${size}`,
      WAITS.rotation + size / SLOW_DISK,
    );
  }

  /** Opens `entry`, or its gzip if it is being shredded. */
  *#attach(
    entry: Entry,
    since: bigint,
  ): Steps<{ file: FollowedFile; entry: Entry }> {
    const search = this.#search, file = FollowedFile.passed(entry.status);
    yield* search.attach(file, entry);
    let gzip: Entry | undefined;
    try {
      gzip = yield* gzipIfShredded(search, entry, since);
      yield* search.confirm();
    } catch (error) {
      file.close();
      throw error;
    }
    if (!gzip) return { file, entry };
    file.close();
    return yield* this.#attach(gzip, since);
  }

  #pass(entries: Entry[]): void {
    const trusted = entries.filter(({ rotated }) => rotated?.trusted);
    for (const { status } of trusted) this.raiseFloor(status.modified);
    const atFloor = `@${this.#floor}`;
    const keys = trusted.flatMap(({ status: { id, modified } }) => [
      `${id}@${modified}`,
      `@${modified}`,
    ]);
    this.#passed = new Set(
      [...this.#passed, ...keys].filter((key) => key.endsWith(atFloor)),
    );
  }
}
