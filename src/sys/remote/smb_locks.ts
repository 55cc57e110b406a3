import {
  type LockInfo,
  type LockMode,
  overlaps,
  type Range,
} from "../../range.ts";

/** One lock as the server knows it. */
export interface Piece extends LockInfo {
  /** The parts that are still needed. */
  wanted: Range[];
}

function without(parts: Range[], { start, end }: Range): Range[] {
  return parts.flatMap((part) => [
    { start: part.start, end: Math.min(part.end, start) },
    { start: Math.max(part.start, end), end: part.end },
  ]).filter((part) => part.start < part.end);
}

/**
 * The locks of one descriptor where the server neither merges, splits nor changes
 * them. Each stays as it was taken until no byte of it is needed. Windows can lay
 * a shared lock over an exclusive one and end only that, but Linux would end both.
 */
export class SmbLocks {
  /** They never overlap. */
  readonly #pieces = new Set<Piece>();

  get isEmpty(): boolean {
    return this.#pieces.size === 0;
  }

  hasAll(pieces: Piece[]): boolean {
    return pieces.every((piece) => this.#pieces.has(piece));
  }

  /** The parts of `range` that are not locked. */
  unheld({ start, end }: Range): Range[] {
    return this.#within({ start, end }).reduce(without, [{ start, end }]);
  }

  /** Notes and gives what has to be locked; `null` if a shared lock is in the way. */
  raise(range: Range, mode: LockMode): Piece[] | null {
    const held = this.#within(range);
    if (mode === "exclusive" && held.some((piece) => piece.mode !== mode)) {
      return null;
    }
    for (const piece of held) {
      const start = Math.max(piece.start, range.start);
      const end = Math.min(piece.end, range.end);
      piece.wanted = [...without(piece.wanted, range), { start, end }];
    }
    const fresh = this.unheld(range).map((part) => ({
      ...part,
      mode,
      wanted: [part],
    }));
    for (const piece of fresh) this.#pieces.add(piece);
    return fresh;
  }

  /** Forgets and gives what has to be unlocked. */
  lower(range: Range): Piece[] {
    const held = this.#within(range);
    for (const piece of held) piece.wanted = without(piece.wanted, range);
    return this.drop(held.filter(({ wanted }) => wanted.length === 0));
  }

  /** Forgets and gives those of `pieces` that are still noted. */
  drop(pieces: Piece[]): Piece[] {
    return pieces.filter((piece) => this.#pieces.delete(piece));
  }

  #within(range: Range): Piece[] {
    return [...this.#pieces].filter((piece) => overlaps(piece, range));
  }
}
