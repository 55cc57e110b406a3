// A signal that aborts, or a file that closes, at the edges of a wait.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FileClosedError, open } from "../../mod.ts";
import { readText, RW, scratch, textOf } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { blocksUntil, failureOf } from "../support/waiting.ts";

describe("a signal", () => {
  it("that has aborted already errors a handle's streams", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", "old"), RW);
    const signal = AbortSignal.abort("too late");
    assertEquals(
      await failureOf(file.readable({ signal }).getReader().read()),
      "too late",
    );
    assertEquals(
      await failureOf(file.writable({ signal }).write("new")),
      "too late",
    );
    assertEquals(await textOf(file.readable()), "old");
  });

  it("rejects a flush that waits for the stream's lock", async () => {
    using dir = scratch();
    await using holder = await open(dir.file(), { ...RW, lock: "exclusive" });
    await using file = await open(holder.path, RW);
    const stop = new AbortController();
    const out = file.writable({ signal: stop.signal });
    const reasons = Promise.all([out.write("x"), out.flush()].map(failureOf));
    assertEquals(await blocksUntil(reasons, () => stop.abort("stop")), [
      "stop",
      "stop",
    ]);
    await holder.close();
    assertEquals(readText(file.path), "");
  });
});

for (const method of ["lock", "cursor"] as const) {
  describe(`a ${method} that is granted, but not handed over yet,`, () => {
    it("is let go on an abort", async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      using kernel = observe(file.path);
      const stop = new AbortController(), first = await file.lock();
      await using other = await open(file.path, RW);
      const reason = failureOf(other[method]({ signal: stop.signal }));
      first.release();
      assert(!kernel.isFree());
      stop.abort("stop");
      assertEquals([await reason, kernel.isFree()], ["stop", true]);
    });

    it("is an error after a close", async () => {
      using dir = scratch();
      await using file = await open(dir.file(), RW);
      const first = await file.lock(), other = await open(file.path, RW);
      const waiting = other[method]();
      first.release();
      other.closeSync();
      await assertRejects(() => waiting, FileClosedError);
      assert(file.tryLock());
    });
  });
}
