// What docs/platforms.md says about Workers that end with a lock held.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { open } from "../../mod.ts";
import { start } from "../support/child.ts";
import { RW, scratch } from "../support/files.ts";
import { itUnless, needs, onWindows } from "../support/platform.ts";
import { thisRuntime } from "../support/runtimes.ts";
import { sleepersOn } from "../support/sleepers.ts";
import { until } from "../support/waiting.ts";

describe("the lock of a Worker", () => {
  for (const how of ["return", "terminate"]) {
    const leaks = how === "terminate" && (thisRuntime === "bun" || onWindows);
    it(`ends with the ${leaks ? "process" : "Worker"} on ${how}`, async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      await using child = start(
        thisRuntime,
        "platforms.endWorker",
        file.path,
        how,
      );
      await child.next();
      assertEquals(file.tryLock(), null);
      child.tell();
      await child.next();
      if (leaks) {
        assertEquals(file.tryLock(), null);
        await child.succeeds();
      }
      await file.lock({ timeout: 30_000 });
    });
  }
});

describe("a Worker that waits for a lock", () => {
  itUnless(
    needs.watchers,
    "can be terminated while that is still held",
    async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      const lock = await file.lock();
      await using child = start(
        thisRuntime,
        "platforms.endWaitingWorker",
        file.path,
      );
      assertEquals(await child.next(), "ended");
      lock.release();
      await until(() => sleepersOn(file.path) === 0);
      await file.lock({ timeout: 30_000 });
      await child.succeeds();
    },
  );
});
