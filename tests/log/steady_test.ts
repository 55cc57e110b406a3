// Record after record takes a shorter way, for as long as the gate is trusted.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type AppendLog, type LogOptions, openLog } from "../../mod.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { readText, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { override } from "../support/seam.ts";
import { blocksUntil } from "../support/waiting.ts";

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
});
