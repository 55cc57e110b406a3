import fs from "node:fs";
import { assertEquals, assertRejects } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { LockTimeoutError, openWritable, update } from "../../mod.ts";
import { launch } from "../support/child.ts";
import { decode, readText } from "../support/files.ts";
import { needs } from "../support/platform.ts";
import { assertCode, blocksUntil } from "../support/waiting.ts";
import { itStaged, pausedUpdate, REPLACERS } from "./support.ts";

/** Runs a copy of the shell from `path`. */
async function run(path: string) {
  fs.copyFileSync("/bin/sh", path);
  const child = launch([path, "-c", "echo; read line"]);
  await child.line();
  return child;
}

describe("a running program", () => {
  for (const [name, replace] of REPLACERS) {
    itStaged(`is replaced by ${name}, and keeps its mode`, async (dir) => {
      const path = dir.file("sh");
      await using _ = await run(path);
      const { mode } = fs.statSync(path);
      await assertCode(openWritable(path), "ETXTBSY");
      await replace(path, "new");
      assertEquals([readText(path), fs.statSync(path).mode, dir.names()], [
        "new",
        mode,
        ["sh"],
      ]);
    }, needs.linux);
  }

  itStaged(
    "is updated by one at a time, while it runs and after",
    async (dir) => {
      const path = dir.file("sh"), otherSpelling = `${dir.root}/./sh`;
      await using child = await run(path);
      const finish = await pausedUpdate(path, "first");
      const second = update(
        otherSpelling,
        (bytes) => `${decode(bytes!)}, second`,
      );
      await assertRejects(
        () => update(`${dir.root}//sh`, () => "", { timeout: 20 }),
        LockTimeoutError,
      );
      await child.kill();
      await assertRejects(
        () => openWritable(path, { timeout: 0 }),
        LockTimeoutError,
      );
      await blocksUntil(second, finish);
      assertEquals(readText(path), "first, second");
    },
    needs.linux,
  );
});
