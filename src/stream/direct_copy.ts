import type { Range } from "../range.ts";
import { system } from "../sys/current.ts";
import type { Descriptor } from "../sys/system.ts";
import type { FileSink } from "./file_sink.ts";
import { clock } from "../sys/timers.ts";

/** A step grows while it takes less than this, so that the event loop still runs. */
const QUICK_STEP_MS = 0.5;
const SHORTEST_STEP = 2 * 2 ** 20, LONGEST_STEP = 4 * 2 ** 20;
/** After a refusal, this much goes as chunks before the next try. */
const BACK_OFF_SIZE = 8 * 2 ** 20;

const probe = new Uint8Array(1);

/** Its two ends stand for the rest. A copy that is slow all the same ends the tries. */
function isCached(file: Descriptor, { start, end }: Range): boolean {
  const { readCached, copier } = system();
  return copier !== undefined && readCached?.(file, probe, start) === 1 &&
    readCached(file, probe, end - 1) === 1;
}

/**
 * The shortcut of a pipe from a file into a file: the kernel moves the bytes, and
 * no chunk is made. The pipe itself still runs, and so still closes and aborts.
 * Whatever the shortcut cannot move goes as a chunk, which also reports errors.
 */
export class DirectCopy {
  readonly #sink: FileSink;
  readonly #signal: AbortSignal | undefined;
  /** The source's position less the sink's count, while no chunk is on its way. */
  #lead: number | undefined;
  #nextTry = 0;
  #stepSize = SHORTEST_STEP;

  constructor(sink: FileSink, signal: AbortSignal | undefined) {
    this.#sink = sink;
    this.#signal = signal;
  }

  /** Call it before each chunk. Copies some of `rest`, and gives the count. */
  step(file: Descriptor, rest: Range): number {
    const { start } = rest, end = Math.min(rest.end, start + this.#stepSize);
    const lead = start - this.#sink.bytesTaken;
    const inStep = lead === (this.#lead ??= lead);
    if (!inStep || start < this.#nextTry || start >= end) return 0;
    const began = clock();
    const count = !this.#signal?.aborted && isCached(file, { start, end })
      ? this.#sink.copyFrom(file, { start, end })
      : 0;
    if (count === 0) this.#nextTry = start + BACK_OFF_SIZE;
    const took = clock() - began;
    if (count === 0 || took > 2 * QUICK_STEP_MS) this.#stepSize = SHORTEST_STEP;
    else if (took < QUICK_STEP_MS) {
      this.#stepSize = Math.min(2 * this.#stepSize, LONGEST_STEP);
    }
    return count;
  }
}
