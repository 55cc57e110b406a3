import { Buffer } from "node:buffer";
import { overlaps, type Range, WHOLE_FILE } from "../range.ts";
import type { Descriptor } from "../sys/system.ts";
import type { Buffered } from "./buffers.ts";
import type { Channel } from "./channel.ts";
import { pace } from "./pace.ts";
import { type Author, isDetached } from "./write_queue.ts";

/** From this size on, a system call costs less than a copy. */
const DIRECT_SIZE = 32 * 1024;

/** Joins small sequential writes. It neither locks nor throws. */
export class WriteBuffer implements Buffered {
  readonly #channel: Channel;
  readonly #capacity: number;
  readonly #author: Author;
  #memory: Buffer | undefined;
  #used = 0;
  /** Where the first buffered byte belongs. */
  #position: number;
  #pending: Promise<void> | undefined;

  constructor(
    channel: Channel,
    position: number,
    capacity: number,
    author: Author,
  ) {
    this.#channel = channel;
    this.#position = position;
    this.#capacity = capacity;
    this.#author = author;
  }

  /** Resolves when all that was submitted is over. */
  get pending(): Promise<void> | undefined {
    return this.#pending;
  }

  /** Gives a promise if the caller should wait; `bytes` is in use until then. */
  add(bytes: Uint8Array): Promise<void> | undefined {
    const { buffers } = this.#channel;
    const { length } = bytes;
    if (buffers.size > 1) buffers.vacate(this.#span(this.#used, length), this);
    const direct = length >= DIRECT_SIZE || length >= this.#capacity ||
      isDetached(bytes);
    const full = direct || this.#used + length > this.#capacity;
    if (full) this.submit();
    if (direct) this.#push(bytes);
    else if (length > 0) {
      const wasEmpty = this.#used === 0;
      this.#roomFor(length).set(bytes, this.#used);
      this.#used += length;
      if (wasEmpty) buffers.flushSoon();
    }
    return this.#pending ?? (full ? pace() : undefined);
  }

  /** Like `add`, from another file. Takes as much as `WriteQueue.copy` can. */
  addFrom(from: Descriptor, range: Range): number {
    const { buffers, writes } = this.#channel;
    this.submit();
    buffers.vacate(this.#span(0, range.end - range.start), this);
    if (this.#author.failure) return 0;
    const count = writes.copy(from, range, this.#position);
    this.#position += count;
    return count;
  }

  submit(): void {
    if (this.#used === 0) return;
    const bytes = this.#memory!.subarray(0, this.#used);
    this.#used = 0;
    this.#push(bytes);
    if (this.#pending) this.#memory = undefined;
  }

  vacate(range: Range): void {
    if (overlaps(range, this.#span(0, this.#used))) this.submit();
  }

  /** Most files are small, and a whole buffer costs more than writing one. */
  #roomFor(length: number): Buffer {
    const old = this.#memory;
    if (old && this.#used + length <= old.length) return old;
    const memory = Buffer.allocUnsafeSlow(old ? this.#capacity : length);
    old?.copy(memory, 0, 0, this.#used);
    return this.#memory = memory;
  }

  #span(offset: number, length: number): Range {
    // Where an append lands is not known for sure.
    if (this.#channel.file.append) return WHOLE_FILE;
    const start = this.#position + offset;
    return { start, end: start + length };
  }

  #push(bytes: Uint8Array): void {
    const position = this.#position;
    this.#position += bytes.length;
    const written = this.#channel.writes.push(bytes, position, this.#author);
    if (!written) return;
    const pending = this.#pending = written.then(() => {
      if (this.#pending === pending) this.#pending = undefined;
    });
  }
}
