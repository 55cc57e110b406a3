import { orNull, type Steps } from "../steps.ts";
import { syscall } from "../sys/syscall.ts";
import type { FilePath, Status } from "../sys/system.ts";
import { clock } from "../sys/timers.ts";
import { FollowedFile } from "./followed_file.ts";
import type { Report } from "./gap.ts";
import { GzipSource } from "./gzip_source.ts";
import type { Entry } from "./listing.ts";
import { WAITS } from "./patience.ts";
import { Search } from "./search.ts";
import { gzipIfShredded, wasShreddedUnread } from "./shredding.ts";
import type { Source, Sources } from "./source.ts";
import { NextFile } from "./next_file.ts";

/** Rotated files that are kept for late writers. Each lengthens a checkpoint. */
const MAX_ROTATED = 2;
/** While there is no log, its directory is listed no more often than this. */
const LISTING_MS = 2000;
const DENIALS = ["EACCES", "EPERM", "EBUSY"];

/** The files of a log that may still give something, and how that set changes. */
export class Trail {
  /** The oldest first. The last one stays, even closed, to find the next from. */
  files: FollowedFile[] = [];
  /** What the path named at the last look. */
  live: Status | null = null;
  readonly #filePath: FilePath;
  readonly #sources: Sources;
  readonly #report: Report;
  readonly #search: Search;
  readonly #nextFile: NextFile;
  /** The log while it is empty: it could be filled, copied and cut unnoticed. */
  #empty: FollowedFile | null = null;
  /** The id that is known to come next, and when the path last held no news. */
  #expectedId: string | undefined;
  #watchedAt = -Infinity;
  #listedAt = -Infinity;

  constructor(
    filePath: FilePath,
    sources: Sources,
    report: Report,
  ) {
    this.#filePath = filePath;
    this.#sources = sources;
    this.#report = report;
    this.#search = new Search(filePath, sources);
    this.#nextFile = new NextFile(this.#search, report);
  }

  /** Begins at `position` in the log, which `source` is unless it is missing. */
  *begin(source: Source | null, position: number): Steps<void> {
    const file = source && FollowedFile.from(position);
    if (file) yield* file.attach(source);
    const previous = yield* this.#nextFile.begin();
    // Until the log has bytes to be known by, the file before it marks the place.
    if (
      previous && (!file || file.isBlank) && previous.status.id !== file?.id
    ) {
      this.files.push(yield* this.#atEndOf(previous));
    }
    if (!file) return;
    file.liveId = file.id;
    this.#add(file);
  }

  /** The consumer takes over, and the path may change unseen until it is done. */
  lookAway(): void {
    this.#watchedAt = -Infinity;
  }

  /** Looks for each file that has been lost, and reopens one that has grown. */
  *recover(): Steps<void> {
    for (const file of this.files.toReversed()) {
      if (file.restsAt) yield* this.#wake(file, file.restsAt);
      if (file.isLost) yield* this.#find(file);
    }
  }

  /** Adds the file that comes next, if there is one by now. Says if so. */
  *advance(): Steps<boolean> {
    const stat = syscall("stat", this.#filePath);
    const status = yield* orNull(["ESTALE", "ENOTDIR"], stat);
    const live = this.live = status?.kind === "file" ? status : null;
    const wasWatching = clock() - this.#watchedAt < WAITS.attention;
    const isCurrent = live !== null && this.#isCurrent(live);
    if (isCurrent || !live && wasWatching) this.#watchedAt = clock();
    if (isCurrent) return false;
    yield* this.#letGoOfEmpty(live);
    if (!live && clock() - this.#listedAt < LISTING_MS) return false;
    if (wasWatching && live) this.#expectedId ??= live.id;
    const next = yield* this.#nextFile.open(
      this.files.at(-1),
      ({ id }) => id === this.#expectedId,
    );
    if (!live) this.#listedAt = clock();
    if (next) this.#add(next);
    return next !== null;
  }

  /** Closes a file that is done with, and gives it. */
  *retire(): Steps<FollowedFile | undefined> {
    const newest = this.files.findLastIndex((file) => file.position > 0);
    for (const [index, file] of this.files.entries()) {
      const { source } = file, isPacked = source instanceof GzipSource;
      const isQuiet = clock() - file.lastActive >= WAITS.lateWriter;
      const isOld = index < newest &&
        (isPacked || newest - index > MAX_ROTATED);
      if (!source || !isQuiet && !isOld) continue;
      const status = yield* source.inspect(), { links } = status;
      // Since the last read it may have grown, been copied, and been cut again.
      if (!file.isAsRead(status) || index >= newest && links > 0) continue;
      if (index === newest - 1 && !isPacked && links > 0) {
        // An open file cannot be replaced everywhere, so it is watched by name.
        const { rotated } = yield* this.#search.begin();
        file.restsAt = rotated.find(({ status }) => status.id === file.id)
          ?.filePath ?? null;
      }
      file.close();
      return file;
    }
  }

  /** Forgets the closed files, and gives them. */
  prune(): FollowedFile[] {
    const { files } = this;
    const isKept = (file: FollowedFile, index: number): boolean =>
      file.source !== null || file.isLost || index === files.length - 1 ||
      file.restsAt !== null && index === files.length - 2;
    this.files = files.filter(isKept);
    return files.filter((file, index) => !isKept(file, index));
  }

  #add(file: FollowedFile): void {
    if (file.isBlank && file.liveId) {
      this.#empty = file;
      this.#expectedId = file.liveId;
      return;
    }
    this.files.push(file);
    this.#listedAt = -Infinity;
    if (file.liveId) this.#expectedId = undefined;
  }

  /** Whether the path names what it did before, and that needs no search. */
  #isCurrent({ id, size, modified }: Status): boolean {
    const empty = this.#empty;
    const last = this.files.at(-1);
    if (!empty) return id === last?.id && last.source !== null;
    return id === empty.id && size === 0 && modified === empty.print.modified;
  }

  *#letGoOfEmpty(live: Status | null): Steps<void> {
    const empty = this.#empty;
    if (!empty) return;
    // On FAT, a file gets an id of its own only with its first bytes.
    const now = yield* orNull(["ESTALE"], empty.source!.inspect());
    if (live && (live.id === empty.id || live.id === now?.id)) {
      this.#empty = null;
      this.#expectedId = live.id;
      return empty.close();
    }
    // It has left the path, so only shredding can have taken from what it held.
    const isShredded = now &&
      (yield* wasShreddedUnread(this.#search, empty, this.files.at(-1)));
    if (isShredded) {
      this.#nextFile.raiseFloor(empty.print.modified);
      empty.close();
    } else this.files.push(empty);
    this.#empty = null;
    this.#expectedId = undefined;
    this.#listedAt = -Infinity;
  }

  *#atEndOf(entry: Entry): Steps<FollowedFile> {
    const search = this.#search, file = FollowedFile.from(entry.status.size);
    if (entry.compression) return FollowedFile.passed(entry.status);
    const { modified } = entry.status;
    yield* orNull(DENIALS, search.attach(file, entry));
    let gzip: Entry | null | undefined;
    try {
      gzip = yield* orNull(DENIALS, gzipIfShredded(search, entry, modified));
    } catch (error) {
      file.close();
      throw error;
    }
    if (!gzip) return file.source ? file : FollowedFile.passed(entry.status);
    file.close();
    // It may have been listed before it was given its original's time.
    const now = yield* syscall("stat", gzip.filePath);
    return FollowedFile.passed(now ?? gzip.status);
  }

  *#wake(file: FollowedFile, filePath: FilePath): Steps<void> {
    const status = yield* orNull(["ESTALE"], syscall("stat", filePath));
    if (status && status.id === file.id) {
      if (status.size > file.position) file.lose();
      return;
    }
    // It may have grown between the last look and its move.
    yield* this.#search.begin();
    if (!this.#search.showsAsRead(file)) file.lose();
    file.restsAt = null;
  }

  *#find(file: FollowedFile): Steps<void> {
    const search = this.#search;
    const isLast = file === this.files.at(-1) && !this.#empty;
    const { live } = yield* search.begin();
    const taken = this.files.map(({ source }) => source?.status.id);
    const allows = ({ status }: Entry): boolean =>
      !taken.includes(status.id) && (isLast || status.id !== live?.status.id);
    const isFinished = !isLast && file.isFinished;
    const found = (yield* search.find(file, allows)) ??
      (isFinished ? null : yield* search.findAnywhere(file, allows));
    yield* search.confirm();
    if (found) yield* search.reattach(file, found);
    if (found && found.entry === search.listing.live) file.liveId = file.id;
    file.isLost = false;
    file.restsAt = null;
    if (found?.isWhole && file.source || isFinished) return;
    file.isMissed = true;
    if (found || live && live.status.id === file.liveId) {
      this.#report(
        "truncated",
        "it was truncated, and there is no whole copy of what it held",
      );
    } else {
      this.#report(
        "missing",
        `the file that had been read to byte ${file.position} is gone; keep more rotated files, plain or gzipped`,
      );
    }
  }
}
