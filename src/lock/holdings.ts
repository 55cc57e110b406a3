import { quietly } from "../failures.ts";
import {
  type LockInfo,
  type LockMode,
  overlaps,
  type Range,
} from "../range.ts";
import type { Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { syscall } from "../sys/syscall.ts";
import type { Area, Descriptor } from "../sys/system.ts";
import { type Ordered, RangeSet } from "./range_set.ts";

/**
 * The kernel merges all locks of one descriptor, and counts no owners. This
 * does, and keeps the kernel's lock equal to their union.
 */
export class Holdings {
  readonly #file: Descriptor;
  readonly #area: Area;
  readonly #shared = new RangeSet<Ordered>();
  readonly #exclusive = new RangeSet<Ordered>();

  /** What a server has been asked for, and may have granted by now. */
  #asked: LockInfo | undefined;

  constructor(file: Descriptor, area: Area) {
    this.#file = file;
    this.#area = area;
  }

  get #isEmpty(): boolean {
    return this.#shared.isEmpty && this.#exclusive.isEmpty;
  }

  touches(range: Range): boolean {
    return [this.#shared, this.#exclusive]
      .some((set) => set.latest(range, Infinity, () => true));
  }

  /** Whether adding it would need no system call. */
  covers(range: Range, mode: LockMode): boolean {
    return this.#missing(range, mode).length === 0;
  }

  /** Gives `false`, with nothing changed, if another descriptor is in the way. */
  tryAdd(item: Ordered, mode: LockMode): boolean {
    const locked = this.#isEmpty
      ? this.#lock(item, mode)
      : this.#raise(this.#missing(item, mode), mode);
    if (locked) (mode === "shared" ? this.#shared : this.#exclusive).add(item);
    return locked;
  }

  /**
   * The same as questions to a server, one caller at a time. Gives `undefined`
   * if they were withdrawn meanwhile.
   */
  *adding(item: Ordered, mode: LockMode): Steps<boolean | undefined> {
    const asked = this.#asked = { start: item.start, end: item.end, mode };
    try {
      for (const piece of this.#missing(item, mode)) {
        const locked = yield* syscall(
          "lock",
          this.#file,
          this.#area,
          piece,
          mode,
        );
        if (this.#asked !== asked) return;
        if (locked) continue;
        // A refusal changes nothing, if it was the only call.
        if (this.#isEmpty) this.#asked = undefined;
        return false;
      }
      this.#asked = undefined;
      (mode === "shared" ? this.#shared : this.#exclusive).add(item);
      return true;
    } finally {
      if (this.#asked === asked) this.withdraw();
    }
  }

  /** Undoes what `adding` has asked for. A server takes calls in their order. */
  withdraw(): void {
    const asked = this.#asked;
    this.#asked = undefined;
    if (asked) this.#lower(asked, asked.mode);
  }

  remove(item: Ordered, mode: LockMode): void {
    (mode === "shared" ? this.#shared : this.#exclusive).delete(item);
    if (this.#isEmpty) this.#unlock(item, null);
    else this.#lower(item, mode);
  }

  tryUpgrade(item: Ordered): boolean {
    if (!this.tryAdd(item, "exclusive")) return false;
    this.#shared.delete(item);
    return true;
  }

  downgrade(item: Ordered): void {
    this.#shared.add(item);
    this.remove(item, "exclusive");
  }

  #lock(range: Range, mode: LockMode): boolean {
    if (this.#asked && overlaps(this.#asked, range)) this.withdraw();
    return system().lock(this.#file, this.#area, range, mode);
  }

  #unlock(range: Range, to: "shared" | null): void {
    if (this.#asked && overlaps(this.#asked, range)) this.withdraw();
    system().unlock(this.#file, this.#area, range, to);
  }

  /** Shared in pieces, since one call would weaken the exclusive bytes among them. */
  #missing(range: Range, mode: LockMode): Range[] {
    const holes = this.#exclusive.holesIn(range);
    if (mode === "exclusive") return holes.length > 0 ? [range] : holes;
    return holes.filter((piece) => this.#shared.holesIn(piece).length > 0);
  }

  /** All or nothing. */
  #raise(pieces: Range[], mode: LockMode): boolean {
    let raised = 0;
    try {
      while (raised < pieces.length && this.#lock(pieces[raised], mode)) {
        raised++;
      }
    } finally {
      if (raised < pieces.length) {
        for (const piece of pieces.slice(0, raised)) {
          quietly(() => this.#lower(piece, mode));
        }
      }
    }
    return raised === pieces.length;
  }

  /** Lowers `range`, now locked as `from`, to what its remaining owners need. */
  #lower(range: Range, from: LockMode): void {
    const lower = (start: number, end: number, to: "shared" | null): void => {
      if (start >= end || to === from) return;
      this.#unlock({ start, end }, to);
    };
    for (const piece of this.#exclusive.holesIn(range)) {
      let start = piece.start;
      for (const free of this.#shared.holesIn(piece)) {
        lower(start, free.start, "shared");
        lower(free.start, free.end, null);
        start = free.end;
      }
      lower(start, piece.end, "shared");
    }
  }
}
