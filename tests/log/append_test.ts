import fs from "node:fs";
import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FileClosedError, open, openLog, openReadable } from "../../mod.ts";
import { encode, readText, RW, scratch, textOf } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { countDescriptors, override, trace } from "../support/seam.ts";
import { blocksUntil, failureOf, until } from "../support/waiting.ts";

const KIB = "x".repeat(1023);

describe("a log", () => {
  it("writes records as they are, adds missing newlines and never truncates", async () => {
    using dir = scratch();
    const path = dir.file("log", "old\n");
    await using log = await openLog(path);
    const reused = encode("one");
    log.append(reused);
    reused.fill(0);
    for (
      const record of ["", "\n", "a\nb", "é😀\r\n", encode("two\n").buffer]
    ) {
      log.append(record);
    }
    await log.append("語".repeat(5000));
    assertEquals(
      readText(path),
      `old\none\n\n\na\nb\né😀\r\ntwo\n${"語".repeat(5000)}\n`,
    );
  });

  it("takes one lock and one write for many records, and holds none when idle", async () => {
    using dir = scratch();
    const path = dir.file("log");
    await using log = await openLog(path);
    {
      using seen = trace(/^(lock|write|sync)$/);
      for (let i = 0; i < 1000; i++) log.append(`${i}`);
      await log.flush();
      assertEquals(seen.calls, ["lock", "write"]);
    }
    using kernel = observe(path);
    assert(kernel.isFree());
  });

  it("with syncEach, resolves after a sync that began after the write, and shares it", async () => {
    using dir = scratch();
    const path = dir.file("log");
    await using log = await openLog(path, { syncEach: true });
    const syncs: (() => void)[] = [];
    using _ = override(() => ({
      syncAsync: () => new Promise((resolve) => syncs.push(resolve)),
    }));
    const first = log.append("a");
    await until(() => syncs.length === 1);
    const later = [];
    for (let i = 1; i <= 3; i++) {
      for (let j = 0; j < 20; j++) later.push(log.append("b"));
      await until(() => readText(path).length === 2 + 40 * i);
    }
    await blocksUntil(first, syncs[0]);
    await until(() => syncs.length === 2);
    await blocksUntil(Promise.race(later), syncs[1]);
    await Promise.all(later);
    assertEquals(syncs.length, 2);
  });

  it("syncs on close unless durable is false, and then refuses records", async () => {
    using dir = scratch();
    for (const durable of [true, false]) {
      using descriptors = countDescriptors();
      const log = await openLog(dir.file(`${durable}`), { durable });
      using seen = trace(/^(write|sync|syncName)$/);
      log.append("a");
      await Promise.all([log.close(), log.close()]);
      assertEquals(
        seen.calls,
        durable ? ["write", "sync", "syncName"] : ["write"],
      );
      assertEquals(descriptors.open, 0);
      await assertRejects(() => log.append("b"), FileClosedError);
      await assertRejects(() => log.flush(), FileClosedError);
      await log[Symbol.asyncDispose]();
    }
  });

  it("ends a torn tail, whether it was there at the open or came later", async () => {
    using dir = scratch();
    const path = dir.file("log", "tor");
    await using log = await openLog(path);
    await log.append("a");
    fs.appendFileSync(path, "hal");
    await log.append("b");
    assertEquals(readText(path), "tor\na\nhal\nb\n");
  });

  it("locks from the new end after a truncation", async () => {
    using dir = scratch();
    const path = dir.file("log", "old\n"), first = { start: 0, end: 1 };
    await using log = await openLog(path, { durable: false });
    using kernel = observe(path);
    fs.truncateSync(path);
    assert(kernel.set(first, "exclusive"));
    await blocksUntil(log.append("a"), () => kernel.set(first, null));
    assertEquals(readText(path), "a\n");
  });

  it("keeps what it accepted when its stream or its signal aborts", async () => {
    using dir = scratch();
    const path = dir.file("log"), stop = new AbortController();
    const first = await openLog(path);
    first.append("a");
    await first.abort();
    await using second = await openLog(path, { signal: stop.signal });
    second.append("b");
    stop.abort("enough");
    assertStrictEquals(await failureOf(second.append("c")), "enough");
    assertStrictEquals(await failureOf(second.getWriter().closed), "enough");
    assertEquals(readText(path), "a\nb\n");
  });

  it("refuses records past maxQueuedBytes, and takes more once there is room", async () => {
    using dir = scratch();
    const path = dir.file("log");
    await using holder = await open(path, { ...RW, lock: "exclusive" });
    await using log = await openLog(path, { maxQueuedBytes: 10 });
    log.append("éé");
    await assertRejects(() => log.append("ééx"), RangeError, "maxQueuedBytes");
    await blocksUntil(log.append("1234"), () => holder.close());
    await log.append("larger than the limit");
    assertEquals(readText(path), "éé\n1234\nlarger than the limit\n");
  });

  it("does not let a loop that never yields fill the queue, even behind a write", async () => {
    using dir = scratch();
    using _ = override((real) => ({
      writeInBackground: undefined,
      write: (file, bytes, at) =>
        real.write(file, at < 20_000 ? bytes.subarray(0, 1) : bytes, at),
    }));
    const path = dir.file("log");
    await using log = await openLog(path, {
      maxQueuedBytes: 2 ** 19,
      durable: false,
    });
    log.append("x".repeat(19_999));
    await until(() => fs.statSync(path).size > 0);
    for (let i = 0; i < 1024; i++) log.append(KIB);
    await log.flush();
    assertEquals(fs.statSync(path).size, 20_000 + 2 ** 20);
  });

  it("holds a pipe back while the lock is busy", async () => {
    using dir = scratch();
    const path = dir.file("log");
    await using holder = await open(path, { ...RW, lock: "exclusive" });
    let pulled = 0;
    const piped = new ReadableStream({
      pull: (source) => pulled++ < 2000 ? source.enqueue(KIB) : source.close(),
    }).pipeTo(await openLog(path));
    await blocksUntil(piped, () => {
      assert(pulled < 200, `pulled ${pulled}`);
      return holder.close();
    });
    assertEquals(readText(path), `${KIB}\n`.repeat(2000));
  });

  it("is not stalled by a reader with an end, or without a lock", async () => {
    using dir = scratch();
    const path = dir.file("log", "old\n");
    await using log = await openLog(path, { timeout: 0 });
    const bounded = await openReadable(path, { end: 4 });
    const unlocked = await openReadable(path, { lock: false });
    await log.append("new");
    assertEquals(await textOf(bounded), "old\n");
    assertEquals(await textOf(unlocked), "old\nnew\n");
  });

  it("waits for a reader that has locked all of it", async () => {
    using dir = scratch();
    const path = dir.file("log", "old\n");
    await using log = await openLog(path);
    const reader = await openReadable(path);
    await blocksUntil(
      log.append("new"),
      async () => assertEquals(await textOf(reader), "old\n"),
    );
  });

  itUnless(needs.posix, "gives every new file its mode", async () => {
    using dir = scratch();
    await using log = await openLog(dir.file("log"), {
      mode: 0o600,
      rotate: { maxBytes: 1 },
    });
    log.append("a");
    await log.append("b");
    assertEquals(
      dir.names().map((name) => fs.statSync(dir.file(name)).mode & 0o777),
      [0o600, 0o600],
    );
  });

  it("checks its options before it creates the file", async () => {
    using dir = scratch();
    for (
      const [options, type, text] of [
        [{ rotate: 5 }, TypeError, "rotate"],
        [{ rotate: {} }, TypeError, "rotate.maxBytes"],
        [{ rotate: { maxBytes: 0 } }, RangeError, "rotate.maxBytes"],
        [{ rotate: { maxBytes: 1, keep: -1 } }, RangeError, "rotate.keep"],
        [{ maxQueuedBytes: 0 }, RangeError, "maxQueuedBytes"],
        [{ syncEach: true, durable: false }, TypeError, "syncEach"],
      ] as const
    ) {
      await assertRejects(
        () => openLog(dir.file(), options as never),
        type,
        text,
      );
    }
    await assertRejects(() =>
      openLog(dir.file(), { signal: AbortSignal.abort() })
    );
    assertEquals(dir.names(), []);
  });
});
