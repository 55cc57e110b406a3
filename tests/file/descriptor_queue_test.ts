import { setTimeout as sleep } from "node:timers/promises";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { lock, open, readFile, update } from "../../mod.ts";
import { latch } from "../atomic/support.ts";
import { decode, readText, scratch } from "../support/files.ts";
import { override } from "../support/seam.ts";
import { failureOf, turns } from "../support/waiting.ts";

/** Under this limit, four calls run at once. */
const lowLimit = () => override(() => ({ descriptorLimit: () => 32 }));

/** Queues reads that wait for the locks of `paths`, until it is disposed of. */
async function crowd(paths: string[]) {
  const limit = lowLimit();
  const held = await lock(paths, { timeout: 0 });
  const join = (path: string) => void reads.push(readFile(path));
  const reads: Promise<unknown>[] = [];
  [...paths, ...paths, ...paths].forEach(join);
  await turns();
  return {
    join,
    async [Symbol.asyncDispose]() {
      held.release();
      limit[Symbol.dispose]();
      await Promise.all(reads);
    },
  };
}

const filesIn = (dir: ReturnType<typeof scratch>, length: number) =>
  Array.from({ length }, (_, i) => dir.file(`${i}`, ""));

/** Were calls let in only at a standstill, one a second, this would end them. */
const promptly = () => ({ signal: AbortSignal.timeout(20_000) });

/** Updates all of `paths`, and says how many callbacks ran side by side. */
async function mostAtOnce(paths: string[]) {
  let running = 0, most = 0;
  const change = async () => {
    most = Math.max(most, ++running);
    await turns(30);
    running--;
    return "new";
  };
  const options = { durable: false, ...promptly() };
  await Promise.all(paths.map((path) => update(path, change, options)));
  return most;
}

describe("calls that queue for descriptors", () => {
  it("keep to their timeouts", async () => {
    using dir = scratch();
    const files = filesIn(dir, 4),
      [busy] = files,
      free = dir.file("free", "free");
    await using _ = await crowd(files);
    const options = { timeout: 5, ...promptly() };
    const calls = Array.from({ length: 40 }, () => readFile(busy, options));
    const errors = await Promise.all(
      [...calls, update(busy, () => "new", options)].map(failureOf),
    );
    assertEquals([...new Set(errors.map(({ name }) => name))], [
      "LockTimeoutError",
    ]);
    assertEquals(decode(await readFile(free, { timeout: 0 })), "free");
  });

  it("let a lock's holder read another file while its waiters keep coming", async () => {
    using dir = scratch();
    const files = filesIn(dir, 4), free = dir.file("free", "free");
    await using waiters = await crowd(files);
    const read = readFile(free, promptly());
    waiters.join(files[0]);
    const requests = setInterval(waiters.join, 100, files[0]);
    try {
      assertEquals(decode(await read), "free");
    } finally {
      clearInterval(requests);
    }
  });

  it("are not held up by the waiters of another file", async () => {
    using dir = scratch();
    const busy = dir.file("busy", ""), free = dir.file("free", "free");
    await using waiters = await crowd([busy]);
    for (let i = 0; i < 8; i++) waiters.join(busy);
    const options = promptly();
    await Promise.all(
      Array.from({ length: 40 }, () => readFile(free, options)),
    );
    await update(free, () => "new", options);
    assertEquals(readText(free), "new");
  });

  it("get a way out, though calls on other files keep ending", async () => {
    using dir = scratch();
    const busy = dir.file("busy", "ab"), free = dir.file("free", "");
    using _ = lowLimit();
    await using file = await open(busy, { write: true });
    const held = await file.lock({ end: 1 });
    const reads = [1, 2, 3, 4].map(() => readFile(busy));
    await turns();
    let done = false;
    const rest = readFile(busy, { start: 1, ...promptly() })
      .finally(() => done = true);
    while (!done) await Promise.all([readFile(free), sleep(20)]);
    held.release();
    await Promise.all(reads);
    assertEquals(decode(await rest), "b");
  });

  it("stay within the limit, and all end", async () => {
    using dir = scratch();
    using _ = lowLimit();
    const most = await mostAtOnce(filesIn(dir, 30));
    // Each second of a slow machine lets one more in.
    assert(most > 1 && most < 15, `${most} at once`);
  });

  it("pass when made from a running call's callback", async () => {
    using dir = scratch();
    using _ = lowLimit();
    const inner = dir.file("inner", ""),
      options = { durable: false, ...promptly() };
    const nest = (path: string) => async () => {
      await update(`${path}.own`, () => "", options);
      await readFile(inner, options);
      await update(inner, (old) => `${decode(old!)}x`, options);
      return "new";
    };
    await Promise.all(
      filesIn(dir, 120).map((path) => update(path, nest(path), options)),
    );
    assertEquals(readText(inner), "x".repeat(120));
  });

  it("pass one at a time from one callback", async () => {
    using dir = scratch();
    using _ = lowLimit();
    await update(dir.file("outer"), async () => {
      const most = await mostAtOnce(filesIn(dir, 30));
      assert(most < 15, `${most} at once`);
      return "new";
    });
  });

  it("pass when a callback waits behind them for their file", async () => {
    using dir = scratch();
    using _ = lowLimit();
    const options = { durable: false, ...promptly() };
    const append = (path: string) =>
      update(path, (old) => `${decode(old!)}x`, options);
    const inner = filesIn(dir, 120), queued = latch();
    const outer = inner.map((path) =>
      update(
        `${path}.outer`,
        () => queued.pass().then(() => append(path)).then(() => ""),
        options,
      )
    );
    const earlier = inner.map(append);
    await turns();
    queued.open();
    await Promise.all([...outer, ...earlier]);
    assertEquals(new Set(inner.map(readText)), new Set(["xx"]));
  });

  it("leave the queue when aborted", async () => {
    using dir = scratch();
    await using _ = await crowd(filesIn(dir, 4));
    const controller = new AbortController(), { signal } = controller;
    const failure = failureOf(readFile(dir.file("0"), { signal }));
    await turns();
    controller.abort("stop");
    await turns();
    assertEquals<unknown>(
      await Promise.race([failure, "still queued"]),
      "stop",
    );
  });
});
