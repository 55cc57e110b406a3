import { AsyncLocalStorage } from "node:async_hooks";
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  KEEP,
  lock,
  transform,
  update,
  updateJson,
  writeFile,
} from "../../mod.ts";
import { sleepSync } from "../../src/sys/pause.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { start } from "../support/child.ts";
import { decode, encode, readText, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { thisRuntime } from "../support/runtimes.ts";
import { intercept, trace } from "../support/seam.ts";
import { assertCode, failureOf, turns, until } from "../support/waiting.ts";
import { itStaged, latch } from "./support.ts";

const append = (path: string, text: string, options = {}) =>
  update(path, (old) => (old ? decode(old) : "") + text, options);

const outcomes = async (calls: Promise<unknown>[]) =>
  (await Promise.allSettled(calls)).map((outcome) =>
    outcome.status === "fulfilled"
      ? "ok"
      : outcome.reason.code ?? outcome.reason
  );

/**
 * Looks past a lock, which on Windows `readText` cannot. Under Wine, the name is
 * missing for an instant in each replace.
 */
const sizeOf = (path: string) =>
  fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0;

describe("KEEP", () => {
  itStaged("leaves a file as it is, or missing", async (dir) => {
    const path = dir.file("file", "old");
    using seam = trace(/^(write|sync|rename)/);
    await update(path, (old) => (old!.fill(0), KEEP), { durable: false });
    await update(dir.file("missing"), () => Promise.resolve(KEEP));
    assertEquals([seam.calls, dir.names()], [[], ["file"]]);
    assertEquals(readText(path), "old");
  });

  it("resolves only once what it keeps is on disk", async () => {
    using dir = scratch();
    const path = dir.file("file", "old");
    using seam = trace(/^(write|sync|rename)/);
    await update(path, () => KEEP);
    assertEquals(seam.calls.splice(0), ["sync", "syncName"]);

    const kept = update(path, () => KEEP).then(() => [...seam.calls]);
    await update(path, (_) => kept.then(() => KEEP), { durable: false });
    assertEquals(await kept, ["sync", "syncName"]);
  });

  it("fails if that cannot be synced", async () => {
    using dir = scratch();
    const path = dir.file("file", "old");
    using _ = intercept((name, _args, proceed) => {
      if (name === "syncAsync") throw systemError("EIO", "fsync", path);
      return proceed();
    });
    await assertCode(update(path, () => KEEP), "EIO");
  });
});

describe("queued updates", () => {
  itStaged("share syncs, and each sees the one before", async (dir) => {
    const path = dir.file();
    using seam = trace(/^sync$/);
    const counts = Array.from({ length: 200 }, (_, n) => n + 1);
    assertEquals(
      await Promise.all(
        counts.map(() => updateJson(path, (n) => n + 1, { initial: 0 })),
      ),
      counts,
    );
    assertEquals(readText(path), "200\n");
    // Two on an idle machine; a busy one ends batches early.
    assert(seam.calls.length < 100, `${seam.calls.length} syncs`);
  });

  it("share one save with the first, if they are made at once", async () => {
    using dir = scratch();
    const path = dir.file("file", "");
    // A busy machine may end a batch early, but not every time.
    for (let tries = 1;; tries++) {
      using seam = trace(/^rename$/);
      await turns();
      await Promise.all([append(path, "a"), append(path, "b")]);
      if (seam.calls.length === 1) break;
      assert(tries < 20);
    }
  });

  it("let the event loop run between their changes", async () => {
    using dir = scratch();
    const path = dir.file("file", "");
    let turned = false;
    await Promise.all([
      update(path, (_) => (setImmediate(() => turned = true), "")),
      ...[1, 2, 3].map(() => update(path, (_) => (sleepSync(2), ""))),
      update(path, (_) => `${turned}`),
    ]);
    assertEquals(readText(path), "true");
  });

  itStaged("resolve only once their result is on disk", async (dir) => {
    const path = dir.file("file", "");
    let onDisk = 0;
    using _ = intercept((name, _args, proceed) =>
      name === "syncNameAsync"
        ? (proceed() as Promise<void>).then(() => void (onDisk = sizeOf(path)))
        : proceed()
    );
    await Promise.all([1, 2, 3, 4, 5, 6].map(async (size) => {
      const durable = size % 2 === 0;
      await append(path, "x", { durable });
      assert(!durable || onDisk >= size, `${size} before its sync`);
    }));

    const earlier = append(path, "x").then(() => onDisk);
    await update(path, (_) => earlier.then(() => KEEP), { durable: false });
    assertEquals(await earlier, 7);
  });

  itStaged("fail alone, whatever they did to the bytes", async (dir) => {
    const path = dir.file("file", ""), reused = encode("ab");
    const spoil = (old: Uint8Array | null) => {
      old!.fill(33);
      reused.fill(33);
      throw "spoilt";
    };
    assertEquals(
      await outcomes([
        update(path, () => reused),
        update(path, spoil),
        update(path, (old) => (old!.fill(33), KEEP)),
        update(path, (_) => Promise.reject("rejected")),
        append(path, "c"),
        update(path, spoil),
      ]),
      ["ok", "spoilt", "ok", "rejected", "ok", "spoilt"],
    );
    assertEquals(readText(path), "abc");
  });

  itStaged("never report a result that was not saved", async (dir) => {
    const path = dir.file("file", "0");
    using _ = intercept((name, _args, proceed) => {
      if (name.startsWith("rename")) throw systemError("EIO", "rename", path);
      return proceed();
    });
    const keep = () => updateJson(path, (_) => KEEP);
    const add = () => assertCode(updateJson(path, (n: number) => n + 1), "EIO");
    // The last fails with its batch, unless a busy machine gave it one of its own.
    const calls = [keep(), add(), add(), keep().catch(() => 0)];
    const [before, , , after] = await Promise.all(calls);
    assertEquals([before, after], [0, 0]);
    assertEquals(readText(path), "0");
  });

  itStaged("may await an earlier one, and keep the lock", async (dir) => {
    const path = dir.file("file", ""), gate = latch();
    const first = append(path, "a");
    const failed = failureOf(update(path, (_) => Promise.reject("no")));
    const last = update(path, async (old) => {
      await first;
      await failed;
      await gate.pass();
      return decode(old!) + "b";
    });
    await gate.entered;
    {
      using kernel = observe(path);
      assertEquals([sizeOf(path), kernel.isFree()], [1, false]);
    }
    gate.open();
    await last;
    assertEquals([readText(path), dir.names()], ["ab", ["file"]]);
  });

  itStaged(
    "may each await the one before, from a missing file",
    async (dir) => {
      const path = dir.file();
      let last: Promise<unknown> = Promise.resolve();
      for (let i = 0; i < 6; i++) {
        const earlier = last;
        last = updateJson(path, (n) => earlier.then(() => n + 1), {
          initial: 0,
        });
      }
      assertEquals(await last, 6);
    },
  );

  itUnless(
    needs.posix,
    "find the file current if they take no argument",
    async () => {
      using dir = scratch();
      const path = dir.file("file", "0"), next = () => +readText(path) + 1;
      await Promise.all([
        updateJson(path, (n: number) => n + 1),
        update(path, () => `${next()}`),
        updateJson(path, next),
      ]);
      assertEquals(readText(path), "3");
    },
  );

  it("keep their order among other replacements", async () => {
    using dir = scratch();
    const path = dir.file("file", "");
    await Promise.all([
      writeFile(path, "a"),
      append(path, "b"),
      transform(
        path,
        new TransformStream({ flush: (out) => out.enqueue("c") }),
      ),
      append(path, "d"),
      append(path, "e"),
    ]);
    assertEquals(readText(path), "abcde");
  });

  itUnless(
    needs.posix,
    "keep their order, and their own path, through a link",
    async () => {
      using dir = scratch();
      const path = dir.file("file", ""), link = dir.file("link");
      fs.symlinkSync(path, link);
      const names = [link, link, path, link, path, path];
      await Promise.all(names.map((name, i) => append(name, `${i}`)));
      assertEquals(readText(path), "012345");

      using _ = intercept((name, args, proceed) => {
        if (name !== "rename") return proceed();
        throw (args[1] as { path: string }).path;
      });
      assertEquals(
        await outcomes(names.map((name) => append(name, "x"))),
        names,
      );
    },
  );

  it("can read behind a writeFile that fails", async () => {
    using dir = scratch();
    const path = dir.file("file", "a"), bytes = new Uint8Array(8);
    const held = await lock(path);
    const failed = failureOf(writeFile(path, bytes)), next = append(path, "b");
    bytes.buffer.transfer();
    held.release();
    assert(await failed instanceof TypeError);
    await next;
    assertEquals(readText(path), "ab");
  });

  it("are undone by an abort or a timeout of their own", async () => {
    using dir = scratch();
    const path = dir.file("file", ""), controller = new AbortController();
    const { signal } = controller;
    assertEquals(
      await outcomes([
        append(path, "a"),
        append(path, "timed out", { timeout: 0 }),
        update(path, (_) => (controller.abort("stop"), "aborted"), { signal }),
        append(path, "aborted", { signal }),
        append(path, "b"),
      ]),
      ["ok", "ERR_LOCK_TIMEOUT", "stop", "stop", "ok"],
    );
    assertEquals(readText(path), "ab");
  });

  it("run in their caller's async context", async () => {
    using dir = scratch();
    const path = dir.file("file", ""), storage = new AsyncLocalStorage();
    const change = (old: Uint8Array | null) =>
      decode(old!) + storage.getStore();
    await Promise.all(
      [1, 2, 3].map((n) => storage.run(n, () => update(path, change))),
    );
    assertEquals(readText(path), "123");
  });

  it("answer and let others in, though more keep coming", async () => {
    using dir = scratch();
    const path = dir.file("file", "0");
    await using child = start(thisRuntime, "everyday.flood", path);
    await child.next();
    await until(() => sizeOf(path) > 2);
    await writeFile(path, "-1");
    await child.succeeds();
  });

  it("end a batch that their own changes keep feeding", async () => {
    using dir = scratch();
    const path = dir.file("file", "0");
    let answered = false, last!: Promise<void>;
    const feed = (): Promise<void> =>
      update(path, (_) => {
        if (!answered) last = feed();
        return "1";
      });
    await feed();
    answered = true;
    await last;
    assertEquals(readText(path), "1");
  });
});
