import { codeOf, hasCode } from "../errors.ts";
import { pace } from "../io/pace.ts";
import { orNull, runAsync, type Steps } from "../steps.ts";
import { addExitTask, removeExitTask } from "../sys/exit_tasks.ts";
import type { FilePath, Status } from "../sys/system.ts";
import { warn } from "../sys/warn.ts";
import { Changes } from "./changes.ts";
import type { Place } from "./checkpoint.ts";
import { FollowedFile } from "./followed_file.ts";
import type { Gaps } from "./gap.ts";
import { isDamage } from "./gzip_source.ts";
import { Patience, WAITS } from "./patience.ts";
import { type Source, Sources } from "./source.ts";
import { Trail } from "./trail.ts";

/** A checkpoint's places, or an offset in the log as it is now, or how to find one. */
export type Start = Place[] | number | "end" | ((log: Source) => Steps<number>);

/** Makes what a stream gives out of the bytes of a log's files. */
export interface Output<T> {
  /** If not, the memory that `add` is given may be used again. */
  readonly keepsBytes: boolean;
  /** `files` are all that may still give bytes, the oldest first. */
  add(file: FollowedFile, bytes: Uint8Array, files: FollowedFile[]): T[];
  /** No more is expected of `file`, though a late writer may yet add some. */
  end(file: FollowedFile, files: FollowedFile[]): T[];
  /** Whether it is worth a short wait for more of `file`. */
  isInsideLine(file: FollowedFile): boolean;
  /** Ends the stream, once what came before it has been read. */
  readonly failure?: Error;
}

/** One file's part in a round. */
interface Visit {
  readonly file: FollowedFile;
  /** `null` if a server no longer knows the file. */
  readonly status: Status | null;
  /** The file before it, if this one has given nothing yet. */
  follows?: { readonly file: FollowedFile; readonly isLocked: boolean };
  hasRead?: boolean;
}

/** Whether it is a system error, other than one that shows the path to be unfit. */
function mayPass(error: unknown): boolean {
  return /^(E[A-Z0-9]+|UNKNOWN)$/.test(codeOf(error) ?? "") &&
    !hasCode(error, "EISDIR", "ENAMETOOLONG");
}

/**
 * Reads a log's files in rounds. A round takes their sizes from the newest back,
 * and reads up to those from the oldest on. So whatever a writer left in a
 * rotated file comes before what it wrote to a newer one.
 */
export class Follower<T> {
  readonly #filePath: FilePath;
  readonly #output: Output<T>;
  readonly #gaps: Gaps;
  readonly #sources = new Sources();
  readonly #changes = new Changes();
  readonly #trail: Trail;
  readonly #holdUp = new Patience();
  readonly #trouble = new Patience();
  #start: Start | null;
  /** The log as it was at the call, so that a second try starts there too. */
  #first: Source | null | undefined;
  /** What is left of this round. */
  #visits: Visit[] = [];
  #wasFruitful = false;
  #ready: T[] = [];
  #errors: "none" | "some" | "told" = "none";
  #ended = false;

  constructor(
    filePath: FilePath,
    start: Start,
    output: Output<T>,
    gaps: Gaps,
  ) {
    this.#filePath = filePath;
    this.#start = start;
    this.#output = output;
    this.#gaps = gaps;
    this.#trail = new Trail(filePath, this.#sources, gaps.report);
  }

  /** On a local disk, the place to begin at is fixed before this returns. */
  async start(): Promise<void> {
    addExitTask(this);
    await this.#attempt(this.#begin());
  }

  /** Waits for the next things to give. Gives none only after `end`. */
  async read(): Promise<T[]> {
    this.#trail.lookAway();
    this.#changes.hurry();
    for (await pace(); !this.#ended; await pace()) {
      if (this.#output.failure) throw this.#output.failure;
      const hasMore = await this.#attempt(this.#step());
      if (this.#ended) break;
      await this.#gaps.tell();
      if (this.#ready.length > 0) return this.#ready.splice(0);
      if (hasMore || this.#ended || this.#output.failure) continue;
      await this.#changes.next(this.#filePath, this.#trail.live?.id);
    }
    return [];
  }

  end(): void {
    this.#ended = true;
    removeExitTask(this);
    this.#changes.close();
    for (const file of this.#trail.files) file.close();
    this.#sources.close();
  }

  atThreadEnd(): void {
    this.end();
  }

  /** Gives `false` after an error that may pass. */
  async #attempt(steps: Steps<boolean>): Promise<boolean> {
    try {
      return await runAsync(steps);
    } catch (error) {
      this.#visits = [];
      if (!this.#ended) this.#endure(error);
      return false;
    }
  }

  #endure(error: unknown): void {
    if (!mayPass(error)) throw error;
    if (this.#errors === "none") {
      this.#errors = "some";
      this.#changes.hurry();
    }
    // What fails from the outset is more likely a mistake than trouble.
    const isOutset = this.#start !== null && this.#first === undefined;
    const { rotation, trouble } = WAITS;
    if (this.#trouble.lasts("errors", isOutset ? rotation : trouble)) return;
    if (isOutset) throw error;
    if (this.#errors === "told") return;
    this.#errors = "told";
    warn(`${(error as Error).message}. Its follower keeps trying.`);
  }

  *#begin(): Steps<boolean> {
    const start = this.#start!;
    if (this.#first === undefined) {
      this.#first = yield* this.#sources.open(this.#filePath);
    }
    const log = this.#first;
    if (Array.isArray(start)) {
      log?.close();
      this.#trail.files = start.map(FollowedFile.at);
    } else yield* this.#trail.begin(log, log ? yield* this.#offsetIn(log) : 0);
    this.#start = null;
    return true;
  }

  *#offsetIn(log: Source): Steps<number> {
    const start = this.#start, { size } = log.status;
    if (typeof start === "function") return yield* start(log);
    if (typeof start !== "number") return size;
    if (start <= size) return start;
    this.#start = 0;
    this.#gaps.report(
      "truncated",
      `it ends before byte ${start}, and is read from its start`,
    );
    return 0;
  }

  /** Says whether there may be more to do at once. */
  *#step(): Steps<boolean> {
    if (this.#start) return yield* this.#begin();
    const trail = this.#trail;
    if (this.#visits.length === 0) yield* this.#planRound();
    for (let visit; (visit = this.#visits[0]); this.#visits.shift()) {
      if (this.#isHeldUp(visit)) {
        this.#visits = [];
        return false;
      }
      if (yield* this.#take(visit)) return this.#wasFruitful = true;
    }
    const retired = yield* trail.retire();
    if (retired) this.#give(this.#output.end(retired, trail.files));
    const hasAdvanced = yield* trail.advance();
    this.#trouble.renew();
    this.#errors = "none";
    return hasAdvanced || this.#wasFruitful || !!retired;
  }

  *#planRound(): Steps<void> {
    const trail = this.#trail;
    this.#wasFruitful = false;
    yield* trail.recover();
    const before = trail.files;
    for (const file of trail.prune()) {
      this.#give(this.#output.end(file, before));
    }
    for (const file of trail.files.toReversed()) {
      if (!file.source) continue;
      const next = this.#visits[0];
      if (next?.file.position === 0) {
        // Asked before the size, so that no write can fall between the two.
        const asking = file.source.isBeingWritten(file.position);
        const isLocked = !!(yield* orNull(["ESTALE"], asking));
        next.follows = { file, isLocked };
      }
      const status = yield* orNull(["ESTALE"], file.source.inspect());
      this.#visits.unshift({ file, status });
    }
  }

  /** Whether the file before this one seems to be in the middle of a record. */
  #isHeldUp({ file, follows }: Visit): boolean {
    if (!follows || file.position > 0) return false;
    const { rotation, restOfLine } = WAITS;
    const isTorn = !!file.liveId && this.#output.isInsideLine(follows.file);
    if (
      follows.isLocked && this.#holdUp.lasts("lock", rotation) ||
      isTorn && this.#holdUp.lasts("line", restOfLine)
    ) return true;
    this.#holdUp.renew();
    this.#give(this.#output.end(follows.file, this.#trail.files));
    return false;
  }

  /** Reads once. Says whether that came to anything. */
  *#take(visit: Visit): Steps<boolean> {
    const { file, status } = visit;
    if (visit.hasRead && file.isFinished) return false;
    visit.hasRead = true;
    let bytes: Uint8Array | null;
    try {
      const { keepsBytes } = this.#output;
      bytes = status &&
        (yield* orNull(["ESTALE"], file.read(status, keepsBytes)));
    } catch (error) {
      if (!isDamage(error)) throw error;
      file.close();
      this.#gaps.report(
        "unreadable",
        "a gzipped file is damaged, and the rest of it was skipped",
      );
      return false;
    }
    if (!bytes) {
      file.lose();
      this.#visits = [];
      return true;
    }
    if (bytes.length === 0) return false;
    this.#give(this.#output.add(file, bytes, this.#trail.files));
    return true;
  }

  #give(items: T[]): void {
    this.#ready = this.#ready.length > 0 ? this.#ready.concat(items) : items;
  }
}
