import { quietly } from "../../failures.ts";
import type { LockInfo, LockMode, Range } from "../../range.ts";

/** Windows' lock calls, for one area of one handle. */
export interface RawLocks {
  lock(range: Range, mode: LockMode): boolean;
  unlock(range: Range): void;
}

/** One lock as Windows knows it. */
interface Piece extends LockInfo {
  /** The parts that are still needed, in order, each in the mode needed. */
  wanted: LockInfo[];
}

function pieceOf({ start, end }: Range, mode: LockMode): Piece {
  return { start, end, mode, wanted: [{ start, end, mode }] };
}

/** Notes the mode in which the piece's bytes within `range` are needed. */
function want(piece: Piece, range: Range, mode: LockMode | null): void {
  const start = Math.max(range.start, piece.start);
  const end = Math.min(range.end, piece.end);
  const before = piece.wanted.filter((part) => part.start < start)
    .map((part) => ({ ...part, end: Math.min(part.end, start) }));
  const after = piece.wanted.filter((part) => part.end > end)
    .map((part) => ({ ...part, start: Math.max(part.start, end) }));
  piece.wanted = [...before, ...mode ? [{ start, end, mode }] : [], ...after];
}

/**
 * Makes the locks of one handle act like POSIX locks, as far as that is safe.
 *
 * Windows ends a lock only whole. But a handle may lay shared locks over its
 * own, so it can keep any parts as shared, with no lapse. An exclusive lock cannot
 * be narrowed that way, and stays whole until no byte of it is needed as
 * exclusive. A shared lock cannot be raised at all.
 */
export class HeldLocks {
  readonly #raw: RawLocks;
  /** In order. They never overlap, since a shared lock would block own writes. */
  readonly #pieces: Piece[] = [];

  constructor(raw: RawLocks) {
    this.#raw = raw;
  }

  get isEmpty(): boolean {
    return this.#pieces.length === 0;
  }

  /** See `System.lock`. */
  raise(range: Range, mode: LockMode): boolean {
    const held = this.#within(range);
    if (mode === "exclusive" && held.some((piece) => piece.mode !== mode)) {
      return false;
    }
    if (!this.#take(this.unheld(range), mode)) return false;
    for (const piece of held) want(piece, range, mode);
    return true;
  }

  /** See `System.unlock`. */
  lower(range: Range, to: "shared" | null): void {
    const held = this.#within(range).filter((piece) => piece.mode !== to);
    for (const piece of held) want(piece, range, to);
    for (const piece of held) {
      if (piece.wanted.every(({ mode }) => mode === "shared")) {
        this.#replace(piece);
      }
    }
  }

  /** The parts of `range` that the handle has no lock on. */
  unheld(range: Range): Range[] {
    const parts: Range[] = [];
    let { start } = range;
    for (const piece of this.#within(range)) {
      if (start < piece.start) parts.push({ start, end: piece.start });
      start = piece.end;
    }
    if (start < range.end) parts.push({ start, end: range.end });
    return parts;
  }

  #take(ranges: Range[], mode: LockMode): boolean {
    if (!this.#lockAll(ranges, mode)) return false;
    for (const range of ranges) {
      this.#pieces.splice(this.#indexAt(range.start), 0, pieceOf(range, mode));
    }
    return true;
  }

  /** Trades a piece for shared locks on the parts that are still needed. */
  #replace(piece: Piece): void {
    // Nobody else can be in the way. If it fails even so, the piece stays.
    if (!this.#lockAll(piece.wanted, "shared")) return;
    const parts = piece.wanted.map((part) => pieceOf(part, "shared"));
    this.#pieces.splice(this.#indexAt(piece.start), 1, ...parts);
    // Where both have the same range, this ends the exclusive lock.
    this.#raw.unlock(piece);
  }

  /** All or nothing. */
  #lockAll(ranges: Range[], mode: LockMode): boolean {
    let taken = 0;
    try {
      while (taken < ranges.length && this.#raw.lock(ranges[taken], mode)) {
        taken++;
      }
      return taken === ranges.length;
    } finally {
      if (taken < ranges.length) {
        for (const range of ranges.slice(0, taken)) {
          quietly(() => this.#raw.unlock(range));
        }
      }
    }
  }

  #within(range: Range): Piece[] {
    const from = this.#indexAt(range.start);
    let to = from;
    while (this.#pieces[to]?.start < range.end) to++;
    return this.#pieces.slice(from, to);
  }

  /** The index of the first piece that ends after `offset`. */
  #indexAt(offset: number): number {
    let low = 0, high = this.#pieces.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#pieces[middle].end > offset) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
