import { assert, assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import {
  follow,
  LineStream,
  open,
  openLog,
  openReadable,
  openWritable,
} from "../../mod.ts";
import { decode, readText, RW, textOf } from "../support/files.ts";
import { assertCode } from "../support/waiting.ts";
import { increment, totalOf } from "../support/workloads.ts";
import { span } from "./model.ts";
import { it, setUp } from "./set_up.ts";

describe("I/O under mandatory locks, on a model of Windows", () => {
  it("reads a stream to its end and writes back, under one lock", async () => {
    using t = setUp();
    using _ = await t.file.lock();
    const text = await textOf(t.file.readable());
    await t.file.write(0, text.toUpperCase());
    assertEquals(t.map(), "XXXXXXXX");
    assertEquals(readText(t.path), "0123456789ABCDEF");
  });

  it("pipes a handle's readable into its own writable", async () => {
    using t = setUp();
    const raise = new TransformStream<Uint8Array, Uint8Array>({
      transform: (chunk, out) => out.enqueue(chunk.map((byte) => byte + 1)),
    });
    await t.file.readable({ end: 8, chunkSize: 3 }).pipeThrough(raise)
      .pipeTo(t.file.writable({ bufferSize: 0 }));
    assertEquals(readText(t.path), "1234567889abcdef");
    assertEquals(t.other.locks.all, []);
  });

  it("touches no byte outside a range that lies between others' locks", async () => {
    using t = setUp();
    t.windows.raw.lock(t.other.handle, span(0, 4), "exclusive");
    t.windows.raw.lock(t.other.handle, span(8, 99), "exclusive");
    const range = { start: 4, end: 8 };
    {
      using cursor = await t.file.cursor(range);
      cursor.writeByte(cursor.peekByte()! + 1);
      assertEquals(cursor.readLine(), "567");
    }
    assertEquals(await textOf(await openReadable(t.path, range)), "5567");
  });

  it("loses no increment among tasks on several handles", async () => {
    using t = setUp();
    await t.file.write(0, new Uint8Array(16));
    await Promise.all(Array.from({ length: 8 }, async (_, task) => {
      await using file = await open(t.path, RW);
      for (let i = 0; i < 25; i++) await increment(file, task + i);
    }));
    assertEquals(totalOf(t.path), 200);
  });

  it("gives EBUSY to I/O that takes no lock and meets one", async () => {
    using t = setUp();
    t.windows.raw.lock(t.other.handle, span(2, 3), "exclusive");
    const error = await assertCode(
      textOf(t.file.readable({ lock: false })),
      "EBUSY",
    );
    assertEquals([error.syscall, error.path], ["read", t.path]);
    const out = t.file.writable({ lock: false, bufferSize: 0 });
    await assertCode(out.write("abc"), "EBUSY");
  });

  it("reads without a lock up to an appender's lock on the end", async () => {
    using t = setUp();
    await using out = await openWritable(t.path, { append: true });
    const reader = (await openReadable(t.path, { lock: false }))
      .getReader({ mode: "byob" });
    const { value } = await reader.read(new Uint8Array(99));
    assertEquals(decode(value!), "0123456789abcdef");
    assert((await reader.read(new Uint8Array(99))).done);
    await out.write("!");
  });

  it("lets an append handle lock, append, truncate and sync", async () => {
    using t = setUp();
    await using file = await open(t.path, { append: true, lock: "exclusive" });
    assertEquals(t.map(), "XXXXXXXX");
    await file.truncate(2);
    await new Blob(["x"]).stream().pipeTo(file.writable());
    await file.sync();
    assertEquals(readText(t.path), "01x");
  });

  it("syncs on a handle of its own, and not at all for a reader", async () => {
    using t = setUp();
    await using reader = await open(t.path);
    const known = [...t.windows.handles.keys()], flushed: unknown[] = [];
    t.windows.before = (name, [handle]) => {
      if (name === "flush") flushed.push(handle);
    };
    await reader.sync();
    assertEquals(flushed, []);
    await t.file.sync();
    assert(flushed.length > 0);
    assert(flushed.every((handle) => !known.includes(handle as number)));
    assertEquals([...t.windows.handles.keys()], known);
    flushed.length = 0;
    t.file.syncSync();
    assert(flushed.length > 0);
  });

  it("follows a log past bytes that are locked for a while", async () => {
    using t = setUp();
    await t.file.truncate(0);
    await using log = await openLog(t.path);
    log.append("one");
    await log.flush();
    t.windows.raw.lock(t.other.handle, span(0, 4), "exclusive");
    let refused = 0;
    t.windows.before = (name) => {
      if (name === "read" && ++refused === 3) t.other.locks.all = [];
    };
    const lines = follow(t.path).pipeThrough(new LineStream()).getReader();
    assertEquals((await lines.read()).value, "one");
    log.append("two");
    assertEquals((await lines.read()).value, "two");
    await lines.cancel();
  });
});
