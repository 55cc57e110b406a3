import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { open, openReadable, readFile, update } from "../../mod.ts";
import { decode, RW, scratch, textOf } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { countDescriptors, override } from "../support/seam.ts";
import { assertCode, blocksUntil } from "../support/waiting.ts";

const DIGITS = "0123456789";
const RANGES = [
  [{}, 0, 10],
  [{ start: 3, end: 7 }, 3, 7],
  [{ start: 3, end: 3 }, 3, 3],
  [{ start: 8, end: 99 }, 8, 10],
  [{ start: 50 }, 10, 10],
  [{ last: 0 }, 10, 10],
  [{ last: 4 }, 6, 10],
  [{ last: 99 }, 0, 10],
] as const;

describe("a FileReadable", () => {
  it("tells the range that it gives, as readFile and a handle give it", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", DIGITS));
    for (const [range, start, end] of RANGES) {
      for (const options of [range, { ...range, lock: false }]) {
        const stream = await openReadable(file.path, options);
        assertEquals([stream.range, stream.stat.size], [{ start, end }, 10]);
        assertEquals([
          await textOf(stream),
          await textOf(file.readable(options)),
          decode(await readFile(file.path, options)),
        ], Array(3).fill(DIGITS.slice(start, end)));
      }
    }
  });

  it("refuses a last that is no count, or comes with a range", async () => {
    using dir = scratch();
    const path = dir.file("file", DIGITS);
    for (const call of [openReadable, readFile]) {
      await assertRejects(() => call(path, { last: -1 }), RangeError, "last");
      await assertRejects(() => call(path, { last: 0.5 }), RangeError, "last");
      const both = { last: 1, start: 0 };
      await assertRejects(() => call(path, both), TypeError, "leave out");
    }
  });

  it("describes the file as it is once the lock is granted", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", DIGITS), RW);
    const lock = await file.lock();
    const stream = await blocksUntil(
      openReadable(file.path, { last: 3 }),
      () => file.write(10, "abcdef").then(() => lock.release()),
    );
    assertEquals(stream.stat, await file.stat());
    assertEquals(stream.range, { start: 13, end: 16 });
    assertEquals(await textOf(stream), "def");
  });

  it("has a version that changes with a write or a replace, and only then", async () => {
    using dir = scratch();
    const path = dir.file("file", "a"), time = new Date(1e12);
    const stat = async () => {
      await using stream = await openReadable(path);
      return stream.stat;
    };
    fs.utimesSync(path, time, time);
    const first = await stat();
    assertEquals(await stat(), first);
    assertEquals(first.mtime, time);
    assertEquals(first.mode & 0o600, 0o600);
    assertMatch(first.version, /^[\w-]+$/);

    fs.writeFileSync(path, "b");
    const written = await stat();
    await update(path, () => "c");
    fs.utimesSync(path, time, time);
    const versions = [first, written, await stat()].map((s) => s.version);
    assertEquals(new Set(versions).size, 3);
  });

  itUnless(needs.linux, "tells writes within a millisecond apart", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", "a"));
    const versions = ["@1000.0001", "@1000.0002"].map((time) => {
      // Deno's own `utimes` rounds too.
      execFileSync("touch", ["-d", time, file.path]);
      return file.statSync().version;
    });
    assert(versions[0] !== versions[1]);
  });

  it("never gives one version for two contents, however coarse the clock", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", "a"), RW);
    const TICK = 10;
    let modified = 0n;
    using _ = override((real) => ({
      timestampTick: TICK,
      // Or a busy machine would pass for a slow disk, whose writes go elsewhere.
      writeInBackground: undefined,
      write(...args) {
        modified = BigInt(Math.floor(Date.now() / TICK) * TICK) * 1_000_000n;
        return real.write(...args);
      },
      stat: (filePath) => ({ ...real.stat(filePath)!, modified }),
      fstat: (file) => ({ ...real.fstat(file), modified }),
    }));
    const ofStream = async () => {
      await using stream = await openReadable(file.path);
      return stream.stat;
    };
    const versions = new Set<string>();
    for (const stat of [ofStream, () => file.stat(), () => file.statSync()]) {
      for (const text of "bcde") {
        await file.write(0, text);
        versions.add((await stat()).version);
      }
    }
    assertEquals(versions.size, 12);
  });

  it("is closed by a dispose, and then never passes for whole", async () => {
    using dir = scratch();
    using kernel = observe(dir.file("file", DIGITS));
    using descriptors = countDescriptors();
    const [unread, begun, spent] = await Promise.all(
      [1, 1, 10].map((chunkSize) => openReadable(dir.file(), { chunkSize })),
    );
    const readers = [begun.getReader(), spent.getReader()];
    for (const reader of readers) await reader.read();
    for (const stream of [unread, begun, spent, unread]) {
      await stream[Symbol.asyncDispose]();
    }
    assertEquals([kernel.isFree(), descriptors.open], [true, 0]);
    await assertCode(textOf(unread), "ERR_FILE_CLOSED");
    await assertCode(readers[0].read(), "ERR_FILE_CLOSED");
    assert((await readers[1].read()).done);
  });
});
