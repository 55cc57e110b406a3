import { execFileSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FileClosedError, LockTimeoutError, open } from "../../mod.ts";
import { crowd, launch, programPath, start } from "../support/child.ts";
import { RW, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { runtimeFor, scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { override } from "../support/seam.ts";
import { sleepersOn } from "../support/sleepers.ts";
import { blocksUntil, failureOf, until } from "../support/waiting.ts";

const PATIENT = { timeout: 60_000 };

describe("a long wait", () => {
  itUnless(needs.watchers, "sleeps in the kernel, which wakes it", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    using rival = observe(file.path);
    let rings = 0;
    using _ = override((real) => ({
      watchLock: (file, range, mode, ring) =>
        real.watchLock!(file, range, mode, () => (rings++, ring())),
    }));
    // The waiter's slow timer may get there first, but not every time.
    for (let round = 0; rings === 0; round++) {
      assert(round < 20);
      rival.set({ start: 0, end: 4 }, "exclusive");
      const waiting = file.lock();
      await until(() => sleepersOn(file.path) === 1);
      (await blocksUntil(waiting, () => rival.set({ start: 0, end: 4 }, null)))
        .release();
    }
  });

  itUnless(
    needs.watchers,
    "leaves the kernel at once on a timeout, an abort or a close",
    async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      using rival = observe(file.path);
      rival.set({ start: 0, end: 4 }, "exclusive");
      const asleep = () => until(() => sleepersOn(file.path) === 1);
      const gone = () =>
        assertEquals([sleepersOn(file.path), rival.hasGate()], [0, false]);

      const controller = new AbortController();
      const aborted = failureOf(file.lock({ signal: controller.signal }));
      await asleep();
      controller.abort("enough");
      assertStrictEquals(await aborted, "enough");
      gone();
      await assertRejects(() => file.lock({ timeout: 100 }), LockTimeoutError);
      gone();
      const cut = assertRejects(() => file.lock(), FileClosedError);
      await asleep();
      file.closeSync();
      await cut;
      gone();
    },
  );

  itUnless(
    needs.watchers,
    "keeps nothing if it is granted just as it is cancelled",
    async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      using rival = observe(file.path);
      using _ = await file.lock({ start: 8, end: 10 });
      for (let spin = 0; spin < 400; spin += 20) {
        rival.set({ start: 0, end: 4 }, "exclusive");
        const controller = new AbortController();
        const waiting = failureOf(
          file.lock({ end: 8, mode: "shared", signal: controller.signal }),
        );
        await until(() => sleepersOn(file.path) === 1);
        rival.set({ start: 0, end: 4 }, null);
        for (let i = 0; i < spin; i++) rival.hasGate();
        controller.abort();
        assertEquals(rival.map(11), "........XX.");
        await waiting;
      }
    },
  );

  itUnless(
    needs.watchers,
    "polls if the few helpers are all taken",
    async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      using rival = observe(file.path);
      rival.set({ start: 0, end: 50 }, "exclusive");
      const waits = Array.from(
        { length: 50 },
        (_, start) => file.lock({ start, end: start + 1 }),
      );
      await until(() => sleepersOn(file.path) === 4);
      rival.set({ start: 0, end: 50 }, null);
      await Promise.all(waits);
      assertEquals(rival.map(50), "X".repeat(50));
    },
  );

  it("is shared by a crowd that one lock keeps out, and ends for each who is free", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    using rival = observe(file.path);
    const halves = [{ start: 0, end: 500 }, { start: 500, end: 1000 }];
    for (const half of halves) rival.set(half, "exclusive");
    const waits = Array.from(
      { length: 1000 },
      (_, start) => file.lock({ start, end: start + 1, ...PATIENT }),
    );
    await until(() => rival.hasGate());
    rival.set(halves[1], null);
    await Promise.all(waits.slice(500));
    await blocksUntil(Promise.all(waits), () => rival.set(halves[0], null));
    assert(!rival.hasGate());
  });

  itUnless(
    needs.watchers,
    "leaves the kernel if its own handle takes the range",
    async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      using rival = observe(file.path);
      rival.set({ start: 9, end: 10 }, "exclusive");
      const waiting = file.lock();
      await until(() => sleepersOn(file.path) === 1);
      using _ = file.cursorSync({ end: 1 });
      await Promise.resolve();
      assertEquals(sleepersOn(file.path), 0);
      await blocksUntil(waiting, () => rival.set({ start: 9, end: 10 }, null));
    },
  );

  for (const how of ["abort", "exit"]) {
    itUnless(
      needs.watchers,
      `does not hold up the process after an ${how}`,
      async () => {
        using dir = scratch();
        await using file = await open(dir.file(), { ...RW, lock: "exclusive" });
        await using child = start(
          thisRuntime,
          "locks.waitThen",
          file.path,
          how,
        );
        await until(() => sleepersOn(file.path) === 1);
        await child.succeeds();
      },
    );
  }

  itUnless(
    needs.watchers || needs.hostTools,
    "takes only a signal that nobody has claimed",
    async () => {
      using dir = scratch();
      await using file = await open(dir.file(), { ...RW, lock: "exclusive" });
      const command = [
        ...scriptCommand(thisRuntime, programPath("locks")),
        "waitThen",
        JSON.stringify([file.path, "abort"]),
      ];
      await using child = launch([
        "sh",
        "-c",
        'trap "" 54 53; exec "$@"',
        "sh",
        ...command,
      ]);
      await until(() => sleepersOn(file.path) === 1);
      const status = fs.readFileSync(`/proc/${child.pid}/status`, "utf8");
      const has = (field: string, signal: number) =>
        (BigInt(`0x${status.match(`${field}:\\s*(\\w+)`)![1]}`) >>
            BigInt(signal - 1) & 1n) === 1n;
      assertEquals([has("SigIgn", 54), has("SigIgn", 53), has("SigCgt", 52)], [
        true,
        true,
        true,
      ]);
      await child.succeeds();
    },
  );
});

describe("the gate", () => {
  it("lets a writer in among processes of overlapping readers", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    await using readers = crowd(
      4,
      (i) =>
        start(
          runtimeFor(i),
          "locks.relock",
          file.path,
          { mode: "shared" },
          10 + i,
        ),
    );
    await readers.go();
    for (const reader of readers.children) await reader.next();
    for (let i = 0; i < 5; i++) {
      await until(() => file.probe());
      (await file.lock(PATIENT)).release();
    }
    await readers.succeed();
  });

  for (const how of ["lock", "try"]) {
    it(`lets a waiter in past a tight loop of ${how}`, async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      await using hog = crowd(
        1,
        () => start(thisRuntime, "locks.relock", file.path, {}, 5, how),
      );
      await hog.go();
      await hog.children[0].next();
      for (let i = 0; i < 5; i++) {
        await until(() => file.probe());
        (await file.lock(PATIENT)).release();
      }
      await hog.succeed();
    });
  }

  it("holds back only the newcomers that it conflicts with", async () => {
    using dir = scratch();
    await using file = await open(dir.file(), RW);
    using rival = observe(file.path);
    rival.set({ start: 0, end: 1 }, "shared");
    rival.set({ start: 0, end: 8 }, "exclusive", "gate");
    (await file.lock({ start: 8 })).release();
    const waiting = file.lock({ end: 8, mode: "shared" });
    assertEquals(rival.map(8).slice(1), ".......");
    rival.set({ start: 0, end: 8 }, null, "gate");
    assert((await waiting).held);
  });

  it("is passed by a handle that holds a lock, by a single try, and at the deadline", async () => {
    using dir = scratch();
    for (const name of ["holder", "try", "deadline"]) {
      await using file = await open(dir.file(name), RW);
      using rival = observe(file.path);
      if (name === "holder") await file.lock({ end: 1 });
      rival.set({ start: 0, end: 8 }, "exclusive", "gate");
      if (name === "deadline") assert((await file.lock({ timeout: 5 })).held);
      else {for (let i = name === "try" ? 1 : 500; i > 0; i--) {
          file.tryLock({ start: 1 })!.release();
        }}
    }
  });

  for (const signal of ["SIGSTOP", "SIGKILL"] as const) {
    itUnless(
      needs.posix,
      `of a waiter that got ${signal} does not keep a free range shut`,
      async () => {
        using dir = scratch();
        await using file = await open(dir.file(), RW);
        using kernel = observe(file.path);
        const lock = await file.lock();
        await using waiter = start(thisRuntime, "locks.hold", file.path, {});
        await until(() => kernel.hasGate());
        process.kill(waiter.pid, signal);
        if (signal === "SIGKILL") await waiter.exited;
        else await until(() => isStopped(waiter.pid));
        // Its helper thread may stop a moment later, and be granted meanwhile.
        if (!needs.watchers) await until(() => sleepersOn(file.path) === 0);
        lock.release();
        for (let i = 0; i < 20; i++) (await file.lock()).release();
        assertEquals(kernel.hasGate(), signal === "SIGSTOP");
      },
    );
  }
});

function isStopped(pid: number) {
  return execFileSync("ps", ["-o", "state=", "-p", `${pid}`], {
    encoding: "utf8",
  }).startsWith("T");
}
