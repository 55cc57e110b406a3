import { Buffer } from "node:buffer";
import fs from "node:fs";
import { open, openReadable } from "../../mod.ts";
import { IO_SYMBOLS } from "../../src/sys/posix/libc.ts";
import { play } from "../../tests/support/role.ts";
import { drain } from "../data.ts";
import { time, verify } from "../harness.ts";
import { nativeReadable } from "../native_streams.ts";
import { F_OFD_SETLK, libc, requestsFor } from "./bare.ts";
import { each, idleCost, rounds } from "./rounds.ts";
import { READ_ONLY } from "../../src/file/open_locked.ts";
import { system } from "../../src/sys/current.ts";

const CHUNK = 256 * 1024;

async function readByob(path: string): Promise<number> {
  const reader = (await openReadable(path)).getReader({ mode: "byob" });
  for (let size = 0, buffer = new ArrayBuffer(CHUNK);;) {
    const { done, value } = await reader.read(new Uint8Array(buffer));
    if (done) return size;
    size += value.length;
    buffer = value.buffer;
  }
}

/** The least that a byte stream can cost: a new buffer and a read for each chunk. */
function bareStream(path: string): ReadableStream<Uint8Array> {
  const fd = fs.openSync(path, "r");
  return new ReadableStream({
    type: "bytes",
    pull(stream) {
      const chunk = Buffer.allocUnsafeSlow(CHUNK);
      const count = fs.readSync(fd, chunk);
      if (count > 0) return stream.enqueue(chunk.subarray(0, count));
      fs.closeSync(fd);
      stream.close();
    },
  });
}

const WAYS = {
  ours: async (path: string) => drain(await openReadable(path)),
  theirs: async (path: string) => drain(await nativeReadable(path)),
  bare: (path: string) => drain(bareStream(path)),
  byob: readByob,
};

await play({
  /** Says the milliseconds for `count` streams of the file. */
  stream(path: string, way: keyof typeof WAYS, count = 1) {
    const { size } = fs.statSync(path);
    return rounds(() =>
      time(async () => {
        for (let i = 0; i < count; i++) {
          verify("size", await WAYS[way](path), size);
        }
      })
    );
  },

  async read(path: string, count: number) {
    await using file = await open(path);
    await rounds(() =>
      each(count, async () => {
        let total = 0;
        for (let i = 0; i < count; i++) {
          total += (await file.read(64, 64)).length;
        }
        verify("bytes", total, 64 * count);
      })
    );
  },

  readBare(path: string, count: number) {
    const { fcntl } = libc, { pread } = libc.load(IO_SYMBOLS);
    const fd = fs.openSync(path, "r"), into = new Uint8Array(64);
    const [lock, unlock] = requestsFor({ start: 64, end: 128 }, "shared");
    return rounds(() =>
      each(count, () => {
        let total = 0;
        for (let i = 0; i < count; i++) {
          total += fcntl(fd, F_OFD_SETLK, lock) + pread(fd, into, 64, 64) +
            fcntl(fd, F_OFD_SETLK, unlock);
        }
        verify("bytes", total, 64 * count);
      })
    );
  },

  /** The least that it can cost: a promise, a new array and a read that cannot block. */
  readFloor(path: string, count: number) {
    const { fcntl } = libc, readCached = system().readCached!;
    const file = system().open({ path, absolute: path }, READ_ONLY);
    const [lock, unlock] = requestsFor({ start: 64, end: 128 }, "shared");
    return rounds(() =>
      each(count, async () => {
        let total = 0;
        for (let i = 0; i < count; i++) {
          total += await (fcntl(file.fd, F_OFD_SETLK, lock) +
            Number(readCached(file, new Uint8Array(64), 64)) +
            fcntl(file.fd, F_OFD_SETLK, unlock));
        }
        verify("bytes", total, 64 * count);
      })
    );
  },

  async idle(paths: string[]) {
    const streams = await Promise.all(paths.map((path) => openReadable(path)));
    await rounds(idleCost);
    for (const stream of streams) await stream.cancel();
  },
});
