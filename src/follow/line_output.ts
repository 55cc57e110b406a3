import { Buffer } from "node:buffer";
import type { Check } from "../arguments.ts";
import { type Encoding, UTF32_PROBLEM } from "../text/encoding.ts";
import { FileLines, type PlacedLines } from "../text/file_lines.ts";
import type { LinePlan } from "../text/line_plan.ts";
import { checkpointsAt } from "./checkpoint.ts";
import { findEncoding } from "./file_encoding.ts";
import type { FollowedFile } from "./followed_file.ts";
import type { Output } from "./follower.ts";
import type { Report } from "./gap.ts";

/** A line from `followLines`. */
export interface FollowedLine {
  /** The line, without its line end. */
  readonly text: string;
  /** Save it once the line is dealt with. As `after`, it resumes with the next. */
  readonly checkpoint: string;
}

/** Of a hole, this many bytes are enough to show that it is one. */
const KEPT_NULS = 16;
const NO_LINES: PlacedLines = { texts: [], ends: [] };

/** The lines of one file. */
class Reading {
  /** Where the line after the last one that was given begins. */
  offset: number;
  readonly #file: FollowedFile;
  readonly #plan: LinePlan;
  readonly #report: Report;
  /** `null` if it cannot be decoded. */
  #lines: FileLines | null | undefined;
  /** What came before the encoding was known, and where it begins. */
  #held: Uint8Array = new Uint8Array(0);
  #heldAt: number;

  constructor(file: FollowedFile, plan: LinePlan, report: Report) {
    this.offset = this.#heldAt = file.start;
    this.#file = file;
    this.#plan = plan;
    this.#report = report;
  }

  get isInsideLine(): boolean {
    return this.#lines?.isInsideLine ?? this.#held.some(Boolean);
  }

  add(bytes: Uint8Array): PlacedLines {
    if (this.#lines !== undefined) return this.#lines?.add(bytes) ?? NO_LINES;
    this.#held = Buffer.concat([this.#held, bytes]);
    return this.#release(false);
  }

  end(): PlacedLines {
    const first = this.#held.some(Boolean) ? this.#release(true) : NO_LINES;
    if (first.problem || !this.#lines?.isInsideLine) return first;
    const { texts, ends, problem } = this.#lines.end();
    return {
      texts: [...first.texts, ...texts],
      ends: [...first.ends, ...ends],
      problem,
    };
  }

  #release(isAll: boolean): PlacedLines {
    const held = this.#held;
    const body = held.subarray(this.#heldAt % 2);
    const { encoding, isSettled } = findEncoding(
      this.#plan,
      this.#file.head,
      body,
    );
    if (isSettled || isAll) return this.#begin(encoding);
    if (held.length > KEPT_NULS && !held.some(Boolean)) {
      const dropped = held.length - held.length % 2 - KEPT_NULS;
      this.#held = held.subarray(dropped);
      this.#heldAt += dropped;
    }
    return NO_LINES;
  }

  #begin(encoding: Encoding): PlacedLines {
    const plan = this.#plan, { start, beforeStart } = this.#file;
    const at = Math.max(this.#heldAt, encoding.markLength);
    const bytes = this.#held.subarray(at - this.#heldAt);
    this.#held = new Uint8Array(0);
    if (encoding.name === "utf-32") {
      this.#lines = null;
      if (plan.invalid === "error") {
        return { ...NO_LINES, problem: UTF32_PROBLEM };
      }
      this.#report(
        "unreadable",
        `a file was skipped, because ${UTF32_PROBLEM}`,
      );
      return NO_LINES;
    }
    const before = at === start ? beforeStart : this.#held;
    this.#lines = new FileLines(plan, encoding, at, before, () =>
      this.#report(
        "cut",
        `a line was cut to ${plan.maxLineLength} characters; raise maxLineLength`,
      ));
    return this.#lines.add(bytes);
  }
}

/** Decodes each file by itself, and gives each line its checkpoint. */
export class LineOutput implements Output<FollowedLine> {
  readonly keepsBytes = false;
  /** Set at text that is invalid, where that is an error. */
  failure: TypeError | undefined;
  readonly #check: Check;
  readonly #plan: LinePlan;
  readonly #report: Report;
  readonly #readings = new WeakMap<FollowedFile, Reading>();

  constructor(check: Check, plan: LinePlan, report: Report) {
    this.#check = check;
    this.#plan = plan;
    this.#report = report;
  }

  add(
    file: FollowedFile,
    bytes: Uint8Array,
    files: FollowedFile[],
  ): FollowedLine[] {
    return this.#label(this.#readingOf(file).add(bytes), file, files);
  }

  end(file: FollowedFile, files: FollowedFile[]): FollowedLine[] {
    return this.#label(this.#readingOf(file).end(), file, files);
  }

  isInsideLine(file: FollowedFile): boolean {
    return this.#readingOf(file).isInsideLine;
  }

  #readingOf(file: FollowedFile): Reading {
    const reading = this.#readings.get(file) ??
      new Reading(file, this.#plan, this.#report);
    this.#readings.set(file, reading);
    return reading;
  }

  #label(
    { texts, ends, problem }: PlacedLines,
    own: FollowedFile,
    files: FollowedFile[],
  ): FollowedLine[] {
    if (this.failure) return [];
    const reading = this.#readingOf(own);
    reading.offset = ends.at(-1) ?? reading.offset;
    if (problem) {
      this.failure = this.#check.typeError(
        `at the line that begins at byte ${reading.offset}, ${problem}`,
      );
    }
    if (texts.length === 0) return [];
    const known = files.filter((file) => !file.isBlank);
    const places = known.map((file) => {
      const { offset } = this.#readingOf(file);
      const finished = file !== own && file.isFinished &&
        offset === file.position;
      return { print: file.print, offset, finished };
    });
    const checkpointAt = checkpointsAt(places, known.indexOf(own));
    return texts.map((text, i) => ({
      text,
      checkpoint: checkpointAt(ends[i]),
    }));
  }
}
