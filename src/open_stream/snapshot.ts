import { dirname } from "node:path";
import { hiddenBeside } from "../atomic/fresh_name.ts";
import { PRIVATE_MODE } from "../atomic/staged_file.ts";
import { quietly } from "../failures.ts";
import { Channel } from "../io/channel.ts";
import { copySome } from "../io/copy.ts";
import { nextTicket } from "../lock/claim.ts";
import type { Range } from "../range.ts";
import { runSync, type Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { filePathIn } from "../sys/file_path.ts";
import { mayUse, tempDirectory } from "../sys/sandbox.ts";
import type { Descriptor, FilePath } from "../sys/system.ts";
import { systemError } from "../sys/system_error.ts";
import { returnSpace, takeSpace } from "./snapshot_space.ts";

/** Blocks are shared only between offsets that are alike within a block. */
const BLOCK_SIZE = 64 * 1024;
/** The most that one call copies, and so what a cancelled copy goes on for. */
const STEP_SIZE = 8 * 2 ** 20;

/** A run of the original's bytes, which are `shift` further on in the snapshot. */
interface Extent {
  readonly start: number;
  end: number;
  readonly shift: number;
}

/** Beside the original its blocks can be shared, but no name may show there. */
function openUnnamed(original: FilePath): Descriptor {
  const sys = system();
  let file: Descriptor | null | undefined;
  if (mayUse(dirname(original.absolute))) {
    quietly(() => file = sys.unnamed?.open(original, PRIVATE_MODE));
  }
  if (file) return file;
  const directory = tempDirectory();
  if (!directory) {
    throw new Error("run Deno with --allow-read and --allow-write for TMPDIR");
  }
  const name = hiddenBeside(filePathIn(directory, "snapshot"));
  file = sys.unnamed?.open(name, PRIVATE_MODE);
  if (file) return file;
  file = sys.open(name, {
    read: true,
    write: true,
    append: false,
    create: "new",
    mode: PRIVATE_MODE,
  });
  quietly(() => sys.remove(name));
  return file;
}

/**
 * A private copy of parts of one version of a file, which lasts until its last
 * user leaves.
 */
export class Snapshot {
  /** The ticket from before any byte was copied. */
  readonly began: number = nextTicket();
  readonly #original: FilePath;
  readonly #extents: Extent[] = [];
  #channel: Channel | undefined;
  /** Where the next extent may begin. */
  #length = 0;
  #space = 0;
  #users = 0;

  constructor(original: FilePath) {
    this.#original = original;
  }

  get isOpen(): boolean {
    return this.#users > 0;
  }

  join(): this {
    this.#users++;
    return this;
  }

  leave(): void {
    if (--this.#users > 0) return;
    this.#channel?.discard();
    returnSpace(this.#space);
  }

  /** Copies what it lacks of `range`. It stops early if `source` is unlocked. */
  *include(
    source: Channel,
    range: Range,
    isLocked: () => boolean,
  ): Steps<void> {
    const holes = this.#holesIn(range);
    if (holes.length === 0) return;
    let unused = holes.reduce((sum, { start, end }) => sum + end - start, 0);
    takeSpace(unused);
    try {
      // In one step, lest a blocking writer come between and open a second.
      const target = this.#channel ??= runSync(
        Channel.adopt(openUnnamed(this.#original), { durable: false }),
      );
      for (const hole of holes) {
        const extent = this.#extentFor(hole);
        while (extent.end < hole.end) {
          const start = extent.end;
          const boundary = start % BLOCK_SIZE === 0 ? STEP_SIZE : BLOCK_SIZE;
          const end = Math.min(hole.end, start - start % boundary + boundary);
          const offset = start + extent.shift;
          const count = yield* copySome(source, { start, end }, target, offset);
          this.#space += count;
          unused -= count;
          // A writer may have got to those last bytes first.
          if (!isLocked()) return;
          if (count === 0) throw shrank(source.path);
          extent.end += count;
        }
      }
    } finally {
      returnSpace(unused);
    }
  }

  /** Reads some bytes, from what was `position` in the original. */
  read(into: Uint8Array, position: number): number | Promise<number> {
    const channel = this.#channel!;
    const { end, shift } = this.#extentAt(position)!;
    const part = into.subarray(0, end - position);
    const count = channel.reads.some(part, position + shift);
    return typeof count === "number" ? count : channel.keepOpenFor(() => count);
  }

  #extentAt(position: number): Extent | undefined {
    return this.#extents.find(({ start, end }) =>
      start <= position && position < end
    );
  }

  #holesIn(range: Range): Range[] {
    const holes: Range[] = [];
    for (let { start } = range; start < range.end;) {
      const present = this.#extentAt(start);
      const end = present?.end ?? this.#extents.reduce(
        (end, next) => next.start > start ? Math.min(end, next.start) : end,
        range.end,
      );
      if (!present) holes.push({ start, end });
      start = end;
    }
    return holes;
  }

  /** An empty extent, with room to grow over `hole`. */
  #extentFor({ start, end }: Range): Extent {
    const shift = Math.ceil((this.#length - start) / BLOCK_SIZE) * BLOCK_SIZE;
    const extent = { start, end: start, shift };
    this.#length = end + shift;
    this.#extents.push(extent);
    return extent;
  }
}

function shrank(path: string): Error {
  return systemError("EIO", "read", path, "it shrank in spite of the lock");
}
