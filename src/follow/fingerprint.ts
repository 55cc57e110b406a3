import { hash } from "node:crypto";
import type { Steps } from "../steps.ts";
import type { Status } from "../sys/system.ts";
import type { Source } from "./source.ts";

/** These sizes and digests are part of the format of a checkpoint. */
const HEAD_SIZE = 256;
export const TAIL_SIZE = 1024;
export const DIGITS = { id: 4, head: 8, tail: 11 } as const;

/**
 * What tells a file from others under any name, also as a copy or compressed.
 * Content decides, because inodes are reused and copies have their own. Files
 * begin alike, so it is the bytes before `anchor` that count most.
 */
export interface Fingerprint {
  /** How far the file had been read. At 0, only `id` and `modified` tell. */
  readonly anchor: number;
  readonly modified: bigint;
  readonly id: string;
  readonly head: string;
  readonly tail: string;
}

function digest(data: Uint8Array | string, digits: number): string {
  return hash("sha256", data, "base64url").slice(0, digits);
}

export function hasId(print: Fingerprint, { id }: Status): boolean {
  return print.id === digest(id, DIGITS.id);
}

/** `head` begins the file, and `tail` ends at `anchor`. */
export function fingerprintOf(
  { id, modified }: Status,
  anchor: number,
  head: Uint8Array,
  tail: Uint8Array,
): Fingerprint {
  return {
    anchor,
    modified,
    id: digest(id, DIGITS.id),
    head: digest(head.subarray(0, Math.min(anchor, HEAD_SIZE)), DIGITS.head),
    tail: digest(tail, DIGITS.tail),
  };
}

export function readHead(source: Source): Steps<Uint8Array> {
  return source.read(0, TAIL_SIZE);
}

export function readTail(source: Source, anchor: number): Steps<Uint8Array> {
  const length = Math.min(anchor, TAIL_SIZE);
  return source.read(anchor - length, length);
}

/** `"short"`: it begins the same, but ends before the anchor. */
export type Likeness = "same" | "short" | "other";

export function* compare(print: Fingerprint, source: Source): Steps<Likeness> {
  const head = yield* source.read(0, Math.min(print.anchor, HEAD_SIZE));
  if (digest(head, DIGITS.head) !== print.head) return "other";
  const tail = yield* readTail(source, print.anchor);
  if (tail.length < Math.min(print.anchor, TAIL_SIZE)) return "short";
  return digest(tail, DIGITS.tail) === print.tail ? "same" : "other";
}

/** The length of the content, or `limit` if that is less. */
export function* lengthOf(source: Source, limit: number): Steps<number> {
  // A gzip learns its length by being read.
  const { size } = yield* source.inspect();
  if (size !== Infinity) return Math.min(size, limit);
  yield* source.read(limit, 0);
  return Math.min((yield* source.inspect()).size, limit);
}

/** Of all that `source` holds. */
export function* fingerprintAll(source: Source): Steps<Fingerprint> {
  const head = yield* source.read(0, HEAD_SIZE);
  const size = yield* lengthOf(source, Infinity);
  return fingerprintOf(
    source.status,
    size,
    head,
    yield* readTail(source, size),
  );
}
