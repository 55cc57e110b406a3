import fs from "node:fs";
import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FileClosedError, LockTimeoutError, open } from "../../mod.ts";
import { start } from "../support/child.ts";
import { RW, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { thisRuntime } from "../support/runtimes.ts";
import { assertCode, blocksUntil, failureOf } from "../support/waiting.ts";

describe("locks", () => {
  it("exclude each other on one handle and on two", async () => {
    using dir = scratch();
    await using a = await open(dir.file(), RW);
    await using b = await open(dir.file(), RW);
    for (const other of [a, b]) {
      const lock = await a.lock({ start: 10, end: 20 });
      assertEquals(other.tryLock({ start: 19, end: 30 }), null);
      assertEquals(other.tryLock({ end: 11, mode: "shared" }), null);
      other.tryLock({ end: 10 })!.release();
      other.tryLock({ start: 20 })!.release();
      (await blocksUntil(other.lock(), () => lock.release())).release();
    }
  });

  for (const runtime of ["deno", "bun"] as const) {
    it(`exclude a ${runtime} process, and are excluded by it`, async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      using _ = await file.lock({ start: 100, end: 200 });
      await using refused = start(runtime, "locks.tryLock", file.path, {
        start: 199,
      });
      assertEquals(await refused.next(), false);
      await using holder = start(runtime, "locks.hold", file.path, {
        start: 200,
        end: 300,
      });
      await holder.next();
      await blocksUntil(file.lock({ start: 299 }), () => holder.tell());
    });
  }

  it("follow the inode through a hard link", async () => {
    using dir = scratch();
    fs.linkSync(dir.file("a", ""), dir.file("b"));
    await using a = await open(dir.file("a"), RW);
    await using b = await open(dir.file("b"), RW);
    using _ = await a.lock();
    assertEquals(b.tryLock(), null);
  });

  it("are owners of their own: a release leaves an overlapping lock whole", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    using kernel = observe(file.path);
    const first = await file.lock({ end: 6, mode: "shared" });
    const second = await file.lock({ start: 3, end: 9, mode: "shared" });
    first.release();
    first.release();
    assertEquals([first.held, second.held], [false, true]);
    assertEquals(kernel.map(10), "...ssssss.");
  });

  it("survive the close of another handle on the file", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    using _ = await file.lock({ end: 2 });
    await (await open(file.path, RW)).close();
    using kernel = observe(file.path);
    assertEquals(kernel.map(3), "XX.");
  });

  it("describe themselves, and are freed by either kind of dispose", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    {
      await using lock = await file.lock({ start: 5 });
      assertEquals([lock.start, lock.end, lock.mode, lock.held], [
        5,
        Infinity,
        "exclusive",
        true,
      ]);
    }
    {
      using lock = file.lockSync({ end: 9, mode: "shared" });
      assertEquals([lock.start, lock.end, lock.mode], [0, 9, "shared"]);
    }
    using kernel = observe(file.path);
    assert(kernel.isFree());
  });

  it("lock nothing, and wait for nothing, if the range is empty", async () => {
    using dir = scratch();
    await using a = await open(dir.file(), RW);
    await using b = await open(dir.file(), RW);
    const empty = await a.lock({ start: 5, end: 5 });
    using kernel = observe(a.path);
    assert(empty.held && kernel.isFree());
    using _ = await b.lock({ timeout: 0 });
    assert(a.tryLock({ end: 0 })?.held);
    assertEquals(a.probe({ start: 5, end: 5 }), null);
    empty.downgrade();
    assert(empty.tryUpgrade());
    empty.release();
    assertEquals(kernel.map(7), "XXXXXXX");
  });

  it("let readers in on a downgrade, but no writer", async () => {
    using dir = scratch();
    await using a = await open(dir.file(), RW);
    await using b = await open(dir.file(), RW);
    using lock = await a.lock({ end: 4 });
    (await blocksUntil(b.lock({ mode: "shared" }), () => lock.downgrade()))
      .release();
    assertEquals([lock.mode, b.tryLock()], ["shared", null]);
  });

  itUnless(
    needs.upgrades,
    "upgrade only when alone, and else stay shared",
    async () => {
      using dir = scratch();
      await using a = await open(dir.file(), RW);
      await using b = await open(dir.file(), RW);
      using kernel = observe(a.path);
      const lock = await a.lock({ end: 4, mode: "shared" });
      for (const other of [a, b]) {
        using _ = await other.lock({ start: 3, end: 5, mode: "shared" });
        assertEquals([lock.tryUpgrade(), kernel.map(6)], [false, "sssss."]);
      }
      assertEquals([lock.tryUpgrade(), lock.mode, kernel.map(6)], [
        true,
        "exclusive",
        "XXXX..",
      ]);
      lock.release();
      assertThrows(() => lock.tryUpgrade(), TypeError, "released");
      assertThrows(() => lock.downgrade(), TypeError, "released");
    },
  );

  it("can be probed for, in this thread and beyond", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    await using holder = start("deno", "locks.hold", file.path, {
      start: 50,
      mode: "shared",
    });
    await holder.next();
    using _ = await file.lock({ start: 2, end: 4 });
    assertEquals(file.probe({ end: 10, mode: "shared" }), {
      start: 2,
      end: 4,
      mode: "exclusive",
    });
    assertEquals(file.probe({ start: 50 }), {
      start: 50,
      end: Infinity,
      mode: "shared",
    });
    assertEquals(file.probe({ start: 4, mode: "shared" }), null);
  });

  it("are never granted after a timeout, an abort or a close", async () => {
    using dir = scratch();
    await using holder = await open(dir.file(), RW);
    await using file = await open(dir.file(), RW);
    const closing = await open(dir.file(), RW);
    const lock = await holder.lock();
    for (const timeout of [0, 5]) {
      const error = await assertCode(
        file.lock({ start: 1, end: 2, timeout }),
        "ERR_LOCK_TIMEOUT",
      );
      assert(error instanceof LockTimeoutError && error.path === file.path);
      assertStringIncludes(error.message, "[1, 2)");
    }
    const controller = new AbortController();
    const aborted = failureOf(
      file.lock({ signal: controller.signal, timeout: 2 ** 40 }),
    );
    controller.abort("enough");
    assertStrictEquals(await aborted, "enough");
    const cut = assertRejects(() => closing.lock(), FileClosedError);
    await closing.close();
    await cut;
    lock.release();
    assertStrictEquals(
      await failureOf(file.lock({ signal: controller.signal })),
      "enough",
    );
    using kernel = observe(file.path);
    assert(kernel.isFree());
  });

  it("throw at once rather than wait synchronously for their own thread", async () => {
    using dir = scratch();
    await using a = await open(dir.file(), RW);
    await using b = await open(dir.file(), RW);
    using _ = await a.lock({ end: 8 });
    const waits = [
      () => a.lockSync(),
      () => b.lockSync({ timeout: 60_000 }),
      () => b.readSync(0, 1),
      () => b.writeSync(7, "x"),
      () => b.cursorSync(),
    ];
    for (const wait of waits) {
      assertStringIncludes(`${assertThrows(wait, Error, "[0, 8)")}`, "EDEADLK");
    }
    assertThrows(() => b.lockSync({ timeout: 0 }), LockTimeoutError);
  });

  it("can be waited for synchronously from another process", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    await using holder = start("bun", "locks.holdUntilAwaited", file.path);
    await holder.next();
    assertThrows(() => file.lockSync({ timeout: 2 }), LockTimeoutError);
    assert(file.lockSync().held);
  });

  it("warn once of a long wait for their own thread", async () => {
    using dir = scratch();
    await using child = start(thisRuntime, "locks.waitForSelf", dir.file());
    const warnings = await child.next();
    assertEquals(warnings.length, 1);
    for (const part of [dir.file(), "[0, 8)", "[4, 6)", "one handle"]) {
      assertStringIncludes(warnings[0], part);
    }
  });

  itUnless(
    needs.upgrades,
    "warn of a long wait to write under their own shared lock",
    async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      const shared = await file.lock({ mode: "shared" });
      await using child = start(
        thisRuntime,
        "locks.writeUnderShared",
        file.path,
      );
      const warning = await child.next();
      for (
        const part of [
          file.path,
          "[0, 8)",
          "[4, 6)",
          "exclusive lock before reading",
        ]
      ) {
        assertStringIncludes(warning, part);
      }
      shared.release();
      assertEquals([(await child.exited).code, await file.size()], [0, 6]);
    },
  );
});
