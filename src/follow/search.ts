import { basename } from "node:path";
import { hasCode } from "../errors.ts";
import type { Steps } from "../steps.ts";
import { followingLinks } from "../sys/file_path.ts";
import type { FilePath } from "../sys/system.ts";
import { systemError } from "../sys/system_error.ts";
import {
  compare,
  type Fingerprint,
  fingerprintAll,
  hasId,
  lengthOf,
  type Likeness,
  readHead,
} from "./fingerprint.ts";
import type { FollowedFile } from "./followed_file.ts";
import { GzipSource, isDamage } from "./gzip_source.ts";
import {
  areEqual,
  type Entry,
  type Home,
  list,
  type Listing,
  listNeighbours,
  predates,
  SECOND,
} from "./listing.ts";
import { Patience, WAITS } from "./patience.ts";
import type { Source, Sources } from "./source.ts";

/** A copy can bear a time before that of the last write to its original. */
const EARLIER_FILES_TRIED = 3;
/** And one that lacks that write can bear a time just after it. */
const COPY_SLACK = SECOND;

export interface Found {
  readonly entry: Entry;
  /** If not, it is a copy that was made before the last bytes came. */
  readonly isWhole: boolean;
}

/** Finds a log's files, whatever they are called by now. */
export class Search {
  readonly #filePath: FilePath;
  readonly #sources: Sources;
  readonly #patience = new Patience();
  #home: Home;
  listing: Listing = { live: undefined, rotated: [] };

  constructor(filePath: FilePath, sources: Sources) {
    this.#filePath = filePath;
    this.#sources = sources;
    this.#home = { log: filePath, isLinked: false };
  }

  /** Takes the listing that the other methods go by. */
  *begin(): Steps<Listing> {
    const log = yield* followingLinks(this.#filePath);
    const isLinked = log.absolute !== this.#filePath.absolute;
    this.#home = { ...this.#home, log, isLinked };
    return this.listing = yield* list(this.#home);
  }

  /** Throws `ESTALE` if a rotation has made what was found since `begin` doubtful. */
  *confirm(): Steps<void> {
    if (!areEqual(this.listing, yield* list(this.#home))) throw this.#stale();
    this.#patience.renew();
  }

  /** Says whether `entry` can be read, and reaches to where `file` stands. */
  *attach(file: FollowedFile, entry: Entry): Steps<boolean> {
    const source = yield* this.#open(entry), { position } = file;
    try {
      const fits = source && (yield* lengthOf(source, position)) === position;
      if (fits) yield* file.attach(source);
    } catch (error) {
      if (!isDamage(error)) throw error;
    } finally {
      if (!file.source) source?.close();
    }
    return file.source !== null;
  }

  /** Throws `ESTALE` if a plain file has been overwritten since it was found. */
  *reattach(file: FollowedFile, { entry, isWhole }: Found): Steps<void> {
    const isAttached = yield* this.attach(file, entry);
    if (!isAttached && isWhole && !entry.compression) throw this.#stale();
  }

  /** Gives `null` if it cannot be read. */
  headOf(entry: Entry): Steps<Uint8Array | null> {
    return this.#using(entry, null, readHead);
  }

  compare(print: Fingerprint, entry: Entry): Steps<Likeness> {
    return this.#using(entry, "other", (source) => compare(print, source));
  }

  /** Whether the listing alone shows that a rotated file has nothing new. */
  showsAsRead(file: FollowedFile): boolean {
    return this.listing.rotated.some((entry) =>
      entry.compression
        ? entry.status.modified <= file.print.modified &&
          !predates(entry, file.print.modified)
        : entry.status.id === file.id && file.isAsRead(entry.status)
    );
  }

  /** Looks among the rotated names, and at the log itself if `allows` lets it. */
  *find(
    file: FollowedFile,
    allows: (entry: Entry) => boolean,
  ): Steps<Found | null> {
    const { live, rotated } = this.listing;
    const entries = [...rotated, ...live ? [live] : []].filter(allows);
    const entry = this.#findUnchanged(file, entries) ??
      (file.isBlank ? null : yield* this.#findByContent(file.print, entries));
    if (entry) return { entry, isWhole: true };
    return file.isBlank
      ? null
      : yield* this.#findShortCopy(file.print, entries);
  }

  /** The same under any name at all, and in the directories beside the log. */
  *findAnywhere(
    file: FollowedFile,
    allows: (entry: Entry) => boolean,
  ): Steps<Found | null> {
    const home = this.#home, listing = this.listing, { print } = file;
    const neighbours = yield* listNeighbours(home);
    const log = basename(home.log.absolute);
    for (const entry of neighbours) {
      const name = basename(entry.filePath.absolute);
      if (entry.status.kind === "directory") {
        this.listing = yield* list({ ...home, archive: name });
        if (this.listing.rotated.length === 0) continue;
        const found = yield* this.find(
          file,
          (one) => one !== this.listing.live && allows(one),
        );
        if (!found) continue;
        this.#home = { ...home, archive: name };
        return found;
      }
      this.listing = listing;
      if (entry.status.kind !== "file" || name === log || !allows(entry)) {
        continue;
      }
      const isIt = this.#findUnchanged(file, [entry]) ??
        (!file.isBlank &&
          (hasId(print, entry.status) || name.startsWith(log)) &&
          (yield* this.compare(print, entry)) === "same");
      if (isIt) return { entry, isWhole: true };
    }
    this.listing = listing;
    return null;
  }

  /** No other file can have the id of one that is open. */
  #findUnchanged(file: FollowedFile, entries: Entry[]): Entry | undefined {
    if (file.isLost) return;
    return entries.find(({ status }) =>
      status.id === file.id &&
      (file.source !== null && !status.sharesId ||
        status.modified === file.print.modified)
    );
  }

  /**
   * Of files that are alike, it is the first one written since the fingerprint
   * was taken: a later one may have been given its inode.
   */
  *#findByContent(print: Fingerprint, entries: Entry[]): Steps<Entry | null> {
    // Compressing makes a new file, which may be given any free inode.
    let sameId =
      entries.find(({ status, compression }) =>
        hasId(print, status) &&
        (!compression || status.modified === print.modified)
      ) ?? null;
    if (sameId && (yield* this.compare(print, sameId)) !== "same") {
      sameId = null;
    }
    const since = entries.filter((entry) =>
      sameId
        ? entry.status.modified > print.modified
        : !predates(entry, print.modified)
    );
    if (sameId && !since.includes(sameId)) return sameId;
    const earlier = entries.filter((entry) => predates(entry, print.modified));
    for (
      const entry of [
        ...since,
        ...earlier.slice(-EARLIER_FILES_TRIED).reverse(),
      ]
    ) {
      if (entry === sameId) return entry;
      if ((yield* this.compare(print, entry)) !== "same") continue;
      if (!sameId || !(yield* this.#isCopy(entry, sameId, print))) return entry;
    }
    return null;
  }

  /** Whether `original` begins with all of `entry`, as after logrotate's `copy`. */
  *#isCopy(entry: Entry, original: Entry, known: Fingerprint): Steps<boolean> {
    const print = yield* this.#using(entry, null, fingerprintAll);
    if (!print) return false;
    // Compressing frees an inode, and a banner alone is no proof of a copy.
    const mayBeBanner = print.anchor === known.anchor && print.anchor < 1024;
    if (entry.compression && mayBeBanner) return false;
    return (yield* this.compare(print, original)) === "same";
  }

  *#findShortCopy(print: Fingerprint, entries: Entry[]): Steps<Found | null> {
    const earlier = entries.filter(({ rotated, status }) =>
      rotated && status.modified <= print.modified + COPY_SLACK
    );
    for (const entry of earlier.reverse()) {
      const likeness = yield* this.compare(print, entry);
      if (likeness === "short") return { entry, isWhole: false };
      if (entry.status.modified < print.modified) break;
    }
    return null;
  }

  /** Gives `null` for a rotated file that this follower cannot read. */
  *#open(entry: Entry): Steps<Source | null> {
    const { filePath, status, compression } = entry;
    if (compression && compression !== "gz") return null;
    let source: Source | null;
    try {
      source = yield* this.#sources.open(filePath);
    } catch (error) {
      // logrotate makes each file private at first.
      const staysDenied = hasCode(error, "EACCES", "EPERM") &&
        entry !== this.listing.live &&
        !this.#patience.lasts(status.id, WAITS.trouble);
      if (staysDenied) return null;
      throw error;
    }
    if (source?.status.id === status.id) {
      return compression ? new GzipSource(source) : source;
    }
    source?.close();
    throw this.#stale();
  }

  *#using<T>(
    entry: Entry,
    unreadable: T,
    work: (source: Source) => Steps<T>,
  ): Steps<T> {
    const source = yield* this.#open(entry);
    try {
      return source ? yield* work(source) : unreadable;
    } catch (error) {
      if (isDamage(error)) return unreadable;
      throw error;
    } finally {
      source?.close();
    }
  }

  #stale(): Error {
    const reason = "its files keep changing their names";
    return systemError("ESTALE", "follow", this.#filePath.path, reason);
  }
}
