import { Buffer } from "node:buffer";
import { allocate } from "../io/reads.ts";
import type { Steps } from "../steps.ts";
import type { FilePath, Status } from "../sys/system.ts";
import { clock } from "../sys/timers.ts";
import type { Place } from "./checkpoint.ts";
import {
  compare,
  type Fingerprint,
  fingerprintOf,
  readHead,
  readTail,
  TAIL_SIZE,
} from "./fingerprint.ts";
import { GzipSource } from "./gzip_source.ts";
import type { Bytes, Source } from "./source.ts";

const CHUNK_SIZE = 128 * 1024;
/** As text, a whole chunk would be a large object, which V8 is slow to free. */
const REUSED_CHUNK_SIZE = 64 * 1024;
const NO_BYTES = new Uint8Array(0);

/**
 * One file's worth of a log. It outlives any one name or inode: when its bytes
 * turn up in a copy, it is attached to that, and goes on where it was.
 */
export class FollowedFile {
  /** Where reading began, and the bytes just before that. */
  start = 0;
  beforeStart: Uint8Array = NO_BYTES;
  position = 0;
  /** It had no more to give at the last read. */
  isFinished = false;
  source: Source | null = null;
  /** It has to be looked for by its fingerprint before anything is read. */
  isLost = false;
  /** It was not found whole, and that has been reported. */
  isMissed = false;
  /** Where it was when it was closed, for as long as it may be written there. */
  restsAt: FilePath | null = null;
  /** The id that it had while it was the log itself. */
  liveId: string | undefined;
  lastActive: number = clock();
  /** Up to `TAIL_SIZE` bytes from its start, and as many before the anchor. */
  head: Uint8Array = NO_BYTES;
  #tail: Uint8Array = NO_BYTES;
  /** Ahead of the position at first, so that even an unread file can be known. */
  #anchor = 0;
  #status: Status | undefined;
  #print: Fingerprint | undefined;
  /** Serves one full chunk after another, and goes once the reader has caught up. */
  #memory: Bytes | undefined;

  /** One that is yet to be attached. */
  static from(start: number): FollowedFile {
    const file = new FollowedFile();
    file.start = file.position = start;
    return file;
  }

  /** One that is known only by a checkpoint. */
  static at({ print, offset, finished }: Place): FollowedFile {
    const file = FollowedFile.from(offset);
    file.isFinished = finished;
    file.#print = print;
    file.isLost = true;
    return file;
  }

  /** One that will not be read, and only marks a place among the others. */
  static passed(status: Status): FollowedFile {
    const file = new FollowedFile();
    file.#status = status;
    return file;
  }

  get print(): Fingerprint {
    return this.#print ??= fingerprintOf(
      this.#status!,
      this.#anchor,
      this.head,
      this.#tail,
    );
  }

  get id(): string | undefined {
    return this.#status?.id;
  }

  get isBlank(): boolean {
    return (this.#print?.anchor ?? this.#anchor) === 0;
  }

  /** Whether all of it has been read, and nothing has changed it since. */
  isAsRead({ size, modified }: Status): boolean {
    return size === this.position && modified === this.#status!.modified;
  }

  /** Takes `source` over, unless this throws or it has ceased to be this file. */
  *attach(source: Source): Steps<void> {
    const head = yield* readHead(source);
    const anchor = Math.max(this.position, head.length);
    const tail = anchor > head.length ? yield* readTail(source, anchor) : head;
    // Checked after those reads, which could have met what `shred` writes.
    const mayHaveChanged = this.isLost && !(source instanceof GzipSource);
    if (mayHaveChanged && (yield* compare(this.print, source)) === "other") {
      return;
    }
    if (this.position === this.start) {
      this.beforeStart = tail.subarray(0, tail.length - (anchor - this.start));
    }
    this.head = head;
    this.#moveAnchor(anchor, tail, source.status);
    this.source = source;
    this.lastActive = clock();
  }

  /**
   * Gives the next bytes up to `now.size`, or `null` if the file was cut. Unless
   * they are `toKeep`, they are good only until the next call.
   */
  *read(now: Status, toKeep: boolean): Steps<Uint8Array | null> {
    const source = this.source!;
    const most = toKeep ? CHUNK_SIZE : REUSED_CHUNK_SIZE;
    const length = Math.min(Math.max(0, now.size - this.position), most);
    this.#memory = toKeep || length < most
      ? undefined
      : this.#memory ?? allocate(most);
    const bytes = yield* source.read(this.position, length, this.#memory);
    if (!(yield* this.#stillStands(source))) return null;
    const fresh = bytes.subarray(this.#anchor - this.position);
    this.position += bytes.length;
    this.isFinished = bytes.length === 0 || this.position >= now.size;
    if (bytes.length > 0) this.lastActive = clock();
    const { id, modified } = this.#status!;
    if (fresh.length > 0 || now.modified !== modified || now.id !== id) {
      this.#extend(fresh, now);
    }
    return bytes;
  }

  lose(): void {
    this.close();
    this.isLost = true;
  }

  close(): void {
    this.source?.close();
    this.source = null;
  }

  /** A file can be cut, and grow past the old position, between two looks. */
  *#stillStands(source: Source): Steps<boolean> {
    if (source instanceof GzipSource) return true;
    const tail = yield* readTail(source, this.#anchor);
    return tail.length === Math.min(this.#anchor, TAIL_SIZE) &&
      Buffer.compare(tail, this.#tail) === 0;
  }

  #extend(fresh: Uint8Array, status: Status): void {
    const join = (a: Uint8Array, b: Uint8Array): Uint8Array =>
      new Uint8Array(Buffer.concat([a, b]));
    const room = TAIL_SIZE - this.head.length;
    if (room > 0) this.head = join(this.head, fresh.subarray(0, room));
    const tail = join(this.#tail, fresh.subarray(-TAIL_SIZE));
    this.#moveAnchor(
      this.#anchor + fresh.length,
      tail.subarray(-TAIL_SIZE),
      status,
    );
  }

  #moveAnchor(anchor: number, tail: Uint8Array, status: Status): void {
    this.#anchor = anchor;
    this.#tail = tail;
    this.#status = status;
    this.#print = undefined;
  }
}
