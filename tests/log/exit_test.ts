import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { open } from "../../mod.ts";
import { start } from "../support/child.ts";
import { readText, RW, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { thisRuntime } from "../support/runtimes.ts";
import { until } from "../support/waiting.ts";

const LAST_RECORDS = `first\n${"more\n".repeat(100)}`;

describe("a log at exit", () => {
  const codes = { end: 0, exit: 3, denoExit: 3, throw: 1, reject: 1 };
  for (const [how, code] of Object.entries(codes)) {
    it(`writes and rotates what is queued: ${how}`, async () => {
      using dir = scratch();
      const path = dir.file("log");
      await using child = start(thisRuntime, "log.leave", path, how, {
        rotate: { maxBytes: 100 },
      });
      const exit = await child.exited;
      assertEquals(exit.code, code);
      assert(
        code === 1 ? exit.stderr.includes("boom") : !exit.stderr,
        exit.stderr,
      );
      assertEquals(fs.statSync(`${path}.1`).size, 2 ** 21 + 1);
      assertEquals(readText(path), "b\nc\n");
    });
  }

  for (const how of ["exit", "throw"]) {
    it(`takes records from handlers, added before it or after: ${how}`, async () => {
      using dir = scratch();
      const path = dir.file("log");
      await using child = start(thisRuntime, "log.lastWords", path, how);
      await child.exited;
      assertEquals(readText(path), "early\nlate\n");
    });
  }

  it("waits for a busy lock", async () => {
    using dir = scratch();
    const path = dir.file("log");
    await using holder = await open(path, { ...RW, lock: "exclusive" });
    await using child = start(thisRuntime, "log.leaveWaiting", path, false);
    await child.next();
    using kernel = observe(path);
    await until(() => kernel.hasGate());
    child.tell();
    await child.next();
    await holder.write(0, "holder\n");
    await holder.close();
    await child.succeeds();
    assertEquals(readText(path), `holder\n${LAST_RECORDS}`);
  });

  itUnless(
    thisRuntime !== "deno" && "needs Deno",
    "does not write past a lock after an error that is survived",
    async () => {
      using dir = scratch();
      const path = dir.file("log");
      await using holder = await open(path, { ...RW, lock: "exclusive" });
      await using child = start(thisRuntime, "log.survive", path);
      await child.next();
      assertEquals(await holder.size(), 0);
      await holder.write(0, "holder\n");
      await holder.close();
      await child.succeeds();
      assertEquals(readText(path), "holder\nrecord\n");
    },
  );

  itUnless(
    needs.posix,
    "follows a rotation while it waits, and locks the new file",
    async () => {
      using dir = scratch();
      const path = dir.file("log");
      await using _ = await open(path, { ...RW, lock: "shared" });
      await using child = start(thisRuntime, "log.leaveDuringRotation", path);
      assertEquals(await child.next(), "X");
      await child.succeeds();
      assertEquals([readText(`${path}.1`), readText(path)], ["", "last\n"]);
    },
  );

  // Where locks are mandatory, there is no writing without one.
  for (const own of [true, false]) {
    itUnless(
      needs.posix,
      `appends without a lock that ${
        own ? "its own thread" : "another process"
      } never frees`,
      async () => {
        using dir = scratch();
        const path = dir.file("log", "");
        await using _ = own
          ? null
          : await open(path, { ...RW, lock: "exclusive" });
        await using child = start(thisRuntime, "log.leaveWaiting", path, own);
        await child.next();
        if (own) fs.renameSync(path, `${path}.old`);
        await child.succeeds();
        assertEquals(readText(path), LAST_RECORDS);
      },
    );
  }
});
