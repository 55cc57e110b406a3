import fs from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { MiB, verify } from "./harness.ts";

/** 100 bytes, with the newline. */
export const LINE = `${"0123456789".repeat(10).slice(1)}\n`;

/** A file of `LINE`s, cut at `size`, that is on disk and in the page cache. */
export function makeFile(dir: string, name: string, size: number): string {
  const path = join(dir, name);
  const block = chunkOf(LINE.length * MiB / 16);
  const fd = fs.openSync(path, "w");
  for (let done = 0; done < size;) {
    done += fs.writeSync(fd, block, 0, Math.min(block.length, size - done));
  }
  fs.fsyncSync(fd);
  fs.closeSync(fd);
  return path;
}

/** Counts the bytes, and checks the first of each chunk. */
export async function drain(
  stream: ReadableStream<Uint8Array>,
): Promise<number> {
  let size = 0;
  for await (const chunk of stream) {
    if (chunk[0] !== LINE.charCodeAt(size % LINE.length)) {
      throw new Error(`Wrong byte at ${size}`);
    }
    size += chunk.length;
  }
  return size;
}

/** `LINE`s, cut at `size`. */
export function chunkOf(size: number): Uint8Array {
  const text = LINE.repeat(Math.ceil(size / LINE.length)).slice(0, size);
  return new TextEncoder().encode(text);
}

/** The checksum of `count` copies of `chunk`. */
export function repeated(chunk: Uint8Array, count: number): number {
  let sum = 0;
  while (count--) sum = crc32(chunk, sum);
  return sum;
}

export function checksumOf(path: string): number {
  const fd = fs.openSync(path, "r"), block = new Uint8Array(MiB);
  let sum = 0;
  for (let count; (count = fs.readSync(fd, block)) > 0;) {
    sum = crc32(block.subarray(0, count), sum);
  }
  fs.closeSync(fd);
  return sum;
}

/** After each sample, checks the file that it has written, and removes it. */
export function checked(
  path: string,
  checksum: number,
  takeSample: () => Promise<number>,
): () => Promise<number> {
  return async () => {
    const sample = await takeSample();
    verify("checksum", checksumOf(path), checksum);
    fs.unlinkSync(path);
    return sample;
  };
}
