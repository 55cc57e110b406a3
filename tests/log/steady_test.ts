// Record after record takes a shorter way, for as long as the gate is trusted.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type AppendLog, type LogOptions, openLog } from "../../mod.ts";
import { DiskSpeed } from "../../src/io/disk_speed.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { readText, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { override } from "../support/seam.ts";
import { assertCode, blocksUntil } from "../support/waiting.ts";
import { collectWarnings, failing } from "./support.ts";

const EARLIER = "a\n".repeat(4);

/** That trust ends by the clock, so `body` has several chances to come in time. */
async function inMidFlow(
  options: LogOptions,
  body: (log: AppendLog, path: string) => Promise<void>,
) {
  for (let i = 0; i < 20; i++) {
    using dir = scratch();
    const path = dir.file("log");
    await using log = await openLog(path, { durable: false, ...options });
    for (const record of "aaaa") await log.append(record);
    await body(log, path);
  }
}

describe("a log that writes record after record", () => {
  itUnless(
    needs.posixNames,
    "notices a new file of the same size",
    () =>
      inMidFlow({}, async (log, path) => {
        fs.renameSync(path, `${path}.1`);
        fs.writeFileSync(path, EARLIER);
        await log.append("b");
        assertEquals(readText(path), `${EARLIER}b\n`);
      }),
  );

  it("ends another's torn record", () =>
    inMidFlow({}, async (log, path) => {
      fs.appendFileSync(path, "to");
      await log.append("b");
      assertEquals(readText(path), `${EARLIER}to\nb\n`);
    }));

  it("rotates", () =>
    inMidFlow({ rotate: { maxBytes: 9 } }, async (log, path) => {
      await log.append("b");
      assertEquals([readText(`${path}.1`), readText(path)], [EARLIER, "b\n"]);
    }));

  it("holds no lock when idle, and waits for another's", () =>
    inMidFlow({}, async (log, path) => {
      using kernel = observe(path);
      const rest = { start: EARLIER.length, end: Infinity };
      assert(kernel.set(rest, "shared"));
      await blocksUntil(log.append("b"), () => kernel.set(rest, null));
    }));

  it("keeps its lock until a half-written record is whole", () =>
    inMidFlow({}, async (log, path) => {
      const calls: string[] = [];
      using _ = override((real) => ({
        writeInBackground: undefined,
        write(file, bytes, position) {
          if (calls.push("write") === 2) {
            throw systemError("ENOSPC", "write", path);
          }
          return real.write(file, bytes.subarray(0, 1), position);
        },
        unlock: (...args) => (calls.push("unlock"), real.unlock(...args)),
      }));
      await log.append("b");
      assertEquals(calls, ["write", "write", "write", "unlock"]);
      assertEquals(readText(path), `${EARLIER}b\n`);
    }));

  it("opens its file anew after a failed sync", async () => {
    using _ = collectWarnings();
    // Real ones would take longer than the gate is trusted.
    using _quick = override(() => ({
      async syncAsync() {},
      async syncNameAsync() {},
    }));
    await inMidFlow({ durable: true, syncEach: true }, async (log) => {
      using _ = failing("sync", "EIO", 1);
      await assertCode(log.append("b"), "EIO");
      await log.append("c");
    });
  });

  itUnless(
    needs.background,
    "leaves the thread when the disk is slow",
    () =>
      inMidFlow({}, async (log) => {
        const { prototype } = DiskSpeed;
        const real = Object.getOwnPropertyDescriptor(prototype, "isSlow")!;
        const { promise: ready, resolve } = Promise.withResolvers<void>();
        using _ = override((sys) => ({
          writeInBackground: (...args) => ({
            ready,
            finish: () => sys.write(...args),
          }),
        }));
        Object.defineProperty(prototype, "isSlow", { get: () => true });
        try {
          await blocksUntil(log.append("b"), resolve);
        } finally {
          Object.defineProperty(prototype, "isSlow", real);
        }
      }),
  );
});
