import { type Decoded, Decoder } from "./decoder.ts";
import type { Encoding } from "./encoding.ts";
import { CR, LineEnds } from "./line_ends.ts";
import type { LinePlan } from "./line_plan.ts";
import { LineSplitter } from "./line_splitter.ts";

/** Inside a line, fewer NULs than this are content, and more are a hole. */
const HOLE = 8;
const NULS = /\0+/g;

let scratch = new Uint8Array(0);

/** The result is good until the next call, which saves new memory for each chunk. */
function joinBriefly(a: Uint8Array, b: Uint8Array): Uint8Array {
  const length = a.length + b.length;
  if (scratch.length < length) scratch = new Uint8Array(length);
  scratch.set(a);
  scratch.set(b, a.length);
  return scratch.subarray(0, length);
}

export interface PlacedLines {
  readonly texts: string[];
  /** For each, the offset in the file at which the next line begins. */
  readonly ends: number[];
  /** What is wrong with the line after these. */
  readonly problem?: string;
}

/** Turns one file's bytes, from the start of any line on, into placed lines. */
export class FileLines {
  readonly #decoder: Decoder;
  readonly #splitter: LineSplitter;
  readonly #ends: LineEnds;
  readonly #skipsHoles: boolean;
  /** The last bytes, in which a line end may have begun. */
  #before: Uint8Array;
  #position: number;
  #lineStart: number;
  /** The NULs that the text so far ends in. A file's first ones are a hole. */
  #nuls: number;

  /** `before` holds the bytes that precede `start`, if there are any. */
  constructor(
    plan: LinePlan,
    encoding: Encoding,
    start: number,
    before: Uint8Array,
    onCut: () => void,
  ) {
    const { delimiter, maxLineLength, invalid } = plan;
    this.#decoder = new Decoder(encoding, invalid);
    this.#splitter = new LineSplitter(delimiter, maxLineLength, onCut);
    this.#ends = new LineEnds(encoding.name, delimiter);
    this.#skipsHoles = !delimiter?.includes("\0");
    this.#position = this.#lineStart = start;
    this.#before = before.slice(-this.#ends.unit);
    this.#nuls = start === 0 ? HOLE : 0;
    if (delimiter === undefined && this.#ends.unitAt(this.#before, 0) === CR) {
      // An LF that comes first is the rest of that line end.
      this.#splitter.add("\r");
      this.#splitter.take();
    }
  }

  get isInsideLine(): boolean {
    return this.#splitter.isInsideLine;
  }

  add(bytes: Uint8Array): PlacedLines {
    const { problem } = this.#split(this.#decoder.add(bytes));
    const texts = this.#splitter.take();
    const all = joinBriefly(this.#before, bytes);
    const base = this.#position - this.#before.length;
    const ends = this.#place(texts, all, base);
    const { longest, unit } = this.#ends;
    const kept = Math.min(all.length, longest + all.length % unit);
    this.#before = new Uint8Array(all.subarray(all.length - kept));
    this.#position += bytes.length;
    return { texts, ends, problem };
  }

  /** Gives the unfinished line. Bytes that come later begin a new one. */
  end(): PlacedLines {
    const { problem } = this.#split(this.#decoder.end());
    if (!problem) this.#splitter.end();
    const texts = this.#splitter.take();
    this.#lineStart = this.#position;
    return { texts, ends: texts.map(() => this.#position), problem };
  }

  #split(decoded: Decoded): Decoded {
    const { text } = decoded;
    this.#splitter.add(this.#skipsHoles ? this.#withoutHoles(text) : text);
    return decoded;
  }

  #withoutHoles(text: string): string {
    if (this.#nuls === 0 && !text.includes("\0")) return text;
    text = "\0".repeat(this.#nuls) + text;
    this.#nuls = 0;
    return text.replace(NULS, (run, at) => {
      if (at + run.length < text.length) return run.length < HOLE ? run : "";
      this.#nuls = Math.min(run.length, HOLE);
      return "";
    });
  }

  /** `bytes`, which begin at `base`, hold the end of each of the lines. */
  #place(texts: string[], bytes: Uint8Array, base: number): number[] {
    const ends = this.#ends, offsets: number[] = [];
    let at = this.#lineStart - base;
    if (ends.splitsPair(bytes, at)) at += ends.unit;
    for (const text of texts) {
      // No character is shorter than a unit, so ASCII needs no search at all.
      at = ends.find(bytes, Math.max(0, at + text.length * ends.unit));
      at += ends.lengthAt(bytes, at);
      offsets.push(base + at);
    }
    this.#lineStart = base + at;
    return offsets;
  }
}
