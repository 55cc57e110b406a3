import { Buffer } from "node:buffer";
import { PIECE_SIZE } from "../io/pace.ts";
import type { Outcome } from "./outcome.ts";

export const NEWLINE = 0x0a;
/** A batch takes no more records once it is this large. */
export const BATCH_SIZE = 128 * 1024;
/**
 * The same behind other batches. A contended lock should move more at a time,
 * but in one call, so that it is not held while the event loop runs.
 */
export const BACKLOG_BATCH_SIZE = PIECE_SIZE - 4096;

/** Records that share one lock, one write and one promise. */
export class Batch {
  readonly outcome: Outcome;
  size = 0;
  /** It takes no more records. */
  isSealed = false;
  /** When a write first failed with this batch in the queue. */
  troubledSince: number | undefined;
  readonly #limit: number;
  memory: Buffer;
  /** Where each record ends. A record may hold newlines of its own. */
  readonly #ends: number[] = [];
  #recordsWritten = 0;
  #bytesWritten = 0;

  /** `memory` is only a start, and may be that of a batch that is over. */
  constructor(outcome: Outcome, memory: Buffer, limit: number) {
    this.outcome = outcome;
    this.#limit = limit;
    this.memory = memory;
  }

  get isOpen(): boolean {
    return this.size < this.#limit && !this.isSealed;
  }

  get records(): number {
    return this.#ends.length;
  }

  get recordsLeft(): number {
    return this.#ends.length - this.#recordsWritten;
  }

  /** Whether a write has stopped inside a record. */
  get isTorn(): boolean {
    return this.#bytesWritten > this.#recordStart;
  }

  get #recordStart(): number {
    return this.#recordsWritten > 0 ? this.#ends[this.#recordsWritten - 1] : 0;
  }

  /** Stores a record, and ends it with a newline if it lacks one. */
  add(record: string | Uint8Array): void {
    const start = this.size;
    if (typeof record === "string") {
      // Three bytes are the most that a UTF-16 unit takes.
      const fits = start + 3 * record.length < this.memory.length;
      if (!fits) this.#reserve(Buffer.byteLength(record) + 1);
      this.size += this.memory.write(record, start);
    } else {
      this.#reserve(record.length + 1);
      this.memory.set(record, start);
      this.size += record.length;
    }
    if (this.size === start || this.memory[this.size - 1] !== NEWLINE) {
      this.memory[this.size++] = NEWLINE;
    }
    this.#ends.push(this.size);
  }

  /** What is left of the next records that fit in `room` bytes, and at least one. */
  next(room: number): Uint8Array {
    const ends = this.#ends, start = this.#bytesWritten;
    let count = this.size - start <= room
      ? ends.length
      : Math.min(this.#recordsWritten + 1, ends.length);
    while (count < ends.length && ends[count] - start <= room) count++;
    this.isSealed = true;
    // A `Buffer` is slower to make.
    const { buffer, byteOffset } = this.memory;
    return new Uint8Array(buffer, byteOffset + start, ends[count - 1] - start);
  }

  /** That many bytes of `next` have been written. */
  advance(count: number): void {
    const ends = this.#ends, written = this.#bytesWritten += count;
    if (written === this.size) this.#recordsWritten = ends.length;
    else while (ends[this.#recordsWritten] <= written) this.#recordsWritten++;
  }

  /** The rest of a torn record can no longer follow its first part. */
  restartRecord(): void {
    // With only its newline missing, it would be read twice.
    if (this.#bytesWritten === this.#ends[this.#recordsWritten] - 1) {
      this.advance(1);
    } else this.#bytesWritten = this.#recordStart;
  }

  #reserve(length: number): void {
    if (this.size + length <= this.memory.length) return;
    const memory = Buffer.allocUnsafe(
      Math.max(this.size + length, 2 * this.memory.length),
    );
    memory.set(this.memory.subarray(0, this.size));
    this.memory = memory;
  }
}
