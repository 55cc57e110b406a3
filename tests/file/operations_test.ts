import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { open, openReadable, openWritable, wrap } from "../../mod.ts";
import {
  decode,
  encode,
  noise,
  readText,
  RW,
  scratch,
  textOf,
} from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { override } from "../support/seam.ts";
import { assertCode, blocksUntil } from "../support/waiting.ts";

describe("single operations", () => {
  it("take every kind of chunk, and only the bytes in view", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    const { buffer } = encode("..ab..");
    const shared = new Uint8Array(new SharedArrayBuffer(2));
    shared.set(encode("ab"));
    const chunks = [
      "ab",
      buffer.slice(2, 4),
      new DataView(buffer, 2, 2),
      new Uint16Array(buffer, 2, 1),
      shared,
      shared.buffer,
    ];
    for (const [i, chunk] of chunks.entries()) await file.write(2 * i, chunk);
    file.writeSync(99, "");
    assertEquals(decode(file.readSync(0, 100)), "ab".repeat(chunks.length));
  });

  it("read fewer bytes only at the end, however short the system's reads are", async () => {
    using dir = scratch();
    const content = noise(100_000);
    await using file = await open(dir.file("file", content));
    using _ = override((real) => ({
      readCached: (_file, _into, position) =>
        position % 2 ? "uncached" : "unknown",
      read: (file, into, position) =>
        real.read(file, into.subarray(0, 777), position),
    }));
    assertEquals(await file.read(1, 2 ** 40), content.slice(1));
    assertEquals(file.readSync(99_000, 5000), content.slice(99_000));
    assertEquals((await file.read(200_000, 5)).length, 0);
  });

  it("wait for other handles, on their own range only", async () => {
    using dir = scratch();
    await using holder = await open(dir.file("file", "0123456789"), RW);
    await using file = await open(dir.file(), RW);
    const operations = [
      () => file.read(4, 2),
      () => file.write(5, "x"),
      () => file.truncate(5),
    ];
    for (const operation of operations) {
      const lock = await holder.lock({ start: 5, end: 6 });
      await file.write(0, await file.read(0, 5));
      await blocksUntil<unknown>(operation(), () => lock.release());
    }
    assertEquals(readText(file.path), "01234");
  });

  it("extend a file with zeros, and not through another's lock", async () => {
    using dir = scratch();
    await using holder = await open(dir.file("file", "a"), RW);
    await using file = await open(dir.file(), RW);
    const lock = await holder.lock({ start: 1, end: 2 });
    await blocksUntil(file.truncate(3), () => lock.release());
    assertEquals(decode(await file.read(0, 9)), "a\0\0");
    await file.truncate();
    assertEquals(await file.size(), 0);
  });

  it("lock again if the file that they extend shrank during the wait", async () => {
    using dir = scratch();
    await using holder = await open(dir.file("file", "0123"), RW);
    await using file = await open(dir.file(), RW);
    const head = await holder.lock({ end: 4 }),
      tail = await holder.lock({ start: 4 });
    const options = { timeout: 60_000 };
    const extending = file.truncate(8, options);
    // The second wait goes on with the time limit of the first.
    options.timeout = 0;
    await holder.truncate(0);
    tail.release();
    await blocksUntil(extending, () => head.release());
    assertEquals(await file.size(), 8);
  });

  it("cannot write at a position of a file that appends", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", "old"), { append: true });
    await assertRejects(() => file.write(0, "new"), TypeError, "writable()");
    assertEquals(readText(file.path), "old");
  });

  itUnless(
    needs.posix,
    "work past 4 GiB, as do streams and cursors",
    async () => {
      using dir = scratch();
      const start = 2 ** 32 + 2 ** 31 - 2;
      await using file = await open(dir.file(), RW);
      await file.write(start, "abc");
      await new Blob(["def"]).stream().pipeTo(
        await openWritable(file.path, { start: start + 3, durable: false }),
      );
      {
        using cursor = await file.cursor();
        assertEquals(cursor.seek(0, "end"), start + 6);
        cursor.write("g");
      }
      assertEquals(
        await textOf(await openReadable(file.path, { start })),
        "abcdefg",
      );
      await file.truncate(start + 2);
      assertEquals([await file.size(), decode(await file.read(start, 9))], [
        start + 2,
        "ab",
      ]);
    },
  );
});

describe("wrap", () => {
  itUnless(
    needs.wrap,
    "locks through a descriptor, and leaves it open and in place",
    async () => {
      using dir = scratch();
      const fd = fs.openSync(dir.file("file", "....."), "r+");
      using kernel = observe(dir.file());
      {
        await using file = wrap(fd);
        await file.lock({ end: 2 });
        await file.write(3, "ab");
        assertEquals(kernel.map(3), "XX.");
      }
      assert(kernel.isFree());
      fs.writeSync(fd, "x");
      fs.closeSync(fd);
      assertEquals(readText(dir.file()), "x..ab");
    },
  );

  itUnless(
    needs.posix,
    "takes a FileHandle, with the access that it has",
    async () => {
      using dir = scratch();
      const handle = await fs.promises.open(dir.file("file", "old"), "a");
      const file = wrap(handle);
      await assertRejects(() => file.read(0, 1), TypeError, "read access");
      await new Blob(["er"]).stream().pipeTo(file.writable());
      await file.close();
      await handle.close();
      assertEquals(readText(dir.file()), "older");
    },
  );

  itUnless(
    needs.wrap,
    "twice gives two owners, though the kernel sees one",
    async () => {
      using dir = scratch();
      const fd = fs.openSync(dir.file(), "w+");
      using kernel = observe(dir.file());
      const a = wrap(fd), b = wrap(fd);
      await a.lock({ end: 2, mode: "shared" });
      await b.lock({ start: 1, end: 3, mode: "shared" });
      assertEquals(b.tryLock({ end: 1 }), null);
      await a.close();
      assertEquals(kernel.map(4), ".ss.");
      await b.close();
      fs.closeSync(fd);
    },
  );

  itUnless(needs.wrap, "refuses a descriptor that is not open", async () => {
    await assertCode(Promise.resolve().then(() => wrap(987_654)), "EBADF");
  });
});
