import fs from "node:fs";
import { setImmediate } from "node:timers";
import { pathToFileURL } from "node:url";
import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { LockTimeoutError, open, openReadable, update } from "../../mod.ts";
import { WHOLE_FILE } from "../../src/range.ts";
import {
  decode,
  noise,
  readText,
  RW,
  scratch,
  textOf,
} from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { override } from "../support/seam.ts";
import { assertCode, blocksUntil, failureOf } from "../support/waiting.ts";
import { itStaged, latch, pausedUpdate } from "./support.ts";

const QUICK = { durable: false };
const reason = new Error("given up");
const never = () => Promise.reject(new Error("the callback must not run"));

describe("update", () => {
  itStaged(
    "gives null for no file, and the exact bytes of one",
    async (dir) => {
      const seen: unknown[] = [];
      const big = noise(2_000_000);
      for (const next of ["", big, "é", new Uint16Array([1]).buffer]) {
        await update(pathToFileURL(dir.file()), (bytes) => {
          seen.push(bytes && bytes.buffer.byteLength);
          if (bytes?.length === big.length) {
            assert(bytes.every((byte, i) => byte === big[i]));
          }
          return next;
        });
      }
      assertEquals(seen, [null, 0, big.length, 2]);
      assertEquals([readText(dir.file()), dir.names()], ["\x01\0", ["file"]]);
    },
  );

  itStaged("holds the whole file while the callback runs", async (dir) => {
    const path = dir.file("file", "old");
    using kernel = observe(path);
    const finish = await pausedUpdate(path, "new");
    assertEquals(kernel.map(5), "XXXXX");
    await finish();
    assert(kernel.isFree());
  });

  itStaged("runs the calls of one thread in order", async (dir) => {
    const numbers = Array.from({ length: 200 }, (_, n) => `${n} `);
    await Promise.all(
      numbers.map((n) =>
        update(dir.file(), (old) => (old ? decode(old) : "") + n, QUICK)
      ),
    );
    assertEquals(readText(dir.file()), numbers.join(""));
  });

  itStaged("loses no call that spells the name in another way", async (dir) => {
    await Promise.all(
      Array.from(
        { length: 60 },
        (_, n) =>
          update(
            `${dir.root}/${"./".repeat(n % 6)}file`,
            (old) => new Uint8Array((old?.length ?? 0) + 1),
            QUICK,
          ),
      ),
    );
    assertEquals(fs.statSync(dir.file()).size, 60);
  });

  itStaged(
    "runs again if another program creates the file meanwhile",
    async (dir) => {
      await update(dir.file(), (old) => {
        if (!old) dir.file("file", "theirs");
        return `${old && decode(old)}+mine`;
      });
      assertEquals([readText(dir.file()), dir.names()], ["theirs+mine", [
        "file",
      ]]);
    },
  );

  it("lets the event loop run in a tight loop", async () => {
    using dir = scratch();
    let turned = false;
    setImmediate(() => turned = true);
    for (let n = 0; n < 5000 && !turned; n++) {
      await update(dir.file(), () => "", QUICK);
    }
    assert(turned);
  });

  it("lets a reader in this thread in between two calls of a tight loop", async () => {
    using dir = scratch();
    const path = dir.file("file", "0");
    let reading: Promise<string> | undefined;
    for (let n = 1; n <= 50; n++) {
      await update(path, () => {
        reading ??= openReadable(path).then(textOf);
        return `${n}`;
      }, QUICK);
    }
    const seen = Number(await reading);
    assert(seen >= 1 && seen < 10, `the reader saw ${seen}`);
  });

  it("frees the old file for a waiter at its gate, and stands back for a while", async () => {
    using dir = scratch();
    const path = dir.file("file", "old");
    const finish = await pausedUpdate(path, "new");
    using kernel = observe(path);
    using waiter = observe(path);
    // Like a stopped process, it never lowers its gate.
    assert(waiter.set(WHOLE_FILE, "exclusive", "gate"));
    let lookedWhileFree = false;
    using _ = override((real) => ({
      findLock(file, area, ...rest) {
        lookedWhileFree ||= area === "gate" && kernel.isFree();
        return real.findLock(file, area, ...rest);
      },
    }));
    await finish();
    assert(lookedWhileFree);
  });

  for (const old of ["old", undefined]) {
    const subject = old ? "the old content" : "a missing file missing";
    itStaged(
      `leaves ${subject} if the callback fails or hangs`,
      async (dir) => {
        const path = dir.file("file", old);
        const check = () =>
          assertEquals(
            dir.names().map((name) => readText(dir.file(name))),
            old ? [old] : [],
          );
        for (
          const thrown of [reason, undefined, { code: "ENOENT" }, {
            code: "EEXIST",
          }]
        ) {
          assertStrictEquals(
            await failureOf(update(path, () => Promise.reject(thrown))),
            thrown,
          );
          check();
        }
        for (const bad of [undefined, null, 7, {}]) {
          await assertRejects(
            () => update(path, () => bad as never),
            TypeError,
            "the new content",
          );
          check();
        }
        const controller = new AbortController(), gate = latch();
        const hung = update(path, () => gate.pass().then(() => "late"), {
          signal: controller.signal,
        });
        await gate.entered;
        controller.abort(reason);
        assertStrictEquals(await failureOf(hung), reason);
        check();
        await update(path, () => "next", { timeout: 0 });
        gate.open();
        await update(path, (bytes) => bytes!);
        assertEquals(readText(path), "next");
      },
    );

    itStaged(
      `gives up its place behind an update of ${old ? "a" : "a missing"} file`,
      async (dir) => {
        const path = dir.file("file", old);
        const finish = await pausedUpdate(path, "first");
        for (const name of [path, `${dir.root}/./file`]) {
          for (const timeout of [0, 20]) {
            const error = await failureOf(update(name, never, { timeout }));
            assert(error instanceof LockTimeoutError);
            assertEquals(error.path, name);
          }
          const controller = new AbortController();
          const waiting = failureOf(
            update(name, never, { signal: controller.signal }),
          );
          assertStrictEquals(
            await blocksUntil(waiting, () => controller.abort(reason)),
            reason,
          );
        }
        await blocksUntil(
          update(path, (bytes) => `${decode(bytes!)}+last`),
          finish,
        );
        assertEquals(readText(path), "first+last");
      },
    );
  }

  itStaged("reads what the path names once it has the lock", async (dir) => {
    const path = dir.file("file", "old");
    const holder = await open(path, { ...RW, lock: "exclusive" });
    await blocksUntil(update(path, (bytes) => `${bytes}`), () => {
      fs.renameSync(path, dir.file("moved"));
      return holder.close();
    });
    assertEquals([readText(path), readText(dir.file("moved"))], [
      "null",
      "old",
    ]);
  });

  it("fails before the callback where it cannot work", async () => {
    using dir = scratch();
    const path = dir.file();
    await assertCode(update(dir.file("no/file"), never), "ENOENT");
    await assertCode(update(dir.root, never), "EISDIR");
    assertStrictEquals(
      await failureOf(
        update(path, never, { signal: AbortSignal.abort(reason) }),
      ),
      reason,
    );
    await assertRejects(
      () => update(path, "text" as never),
      TypeError,
      "function",
    );
    await assertRejects(
      () => update(path, never, null as never),
      TypeError,
      "options",
    );
    await assertRejects(
      () => update(path, never, { mode: -1 }),
      RangeError,
      "mode",
    );
    assertEquals(dir.names(), []);
  });
});
