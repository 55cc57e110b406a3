import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type LockableFile, open } from "../../mod.ts";
import { system } from "../../src/sys/current.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { decode, readText, RW, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { override, trace } from "../support/seam.ts";
import { stallDisk } from "../support/stall.ts";
import { assertCode, blocksUntil } from "../support/waiting.ts";

const FIRST = { start: 0, end: 3 };

/** The short way is open for a millisecond after a lock, which a busy machine may miss. */
async function inQuickSuccession(
  check: (file: LockableFile, warm: () => void) => unknown,
) {
  using dir = scratch();
  for (let i = 0; i < 5; i++) {
    await using file = await open(dir.file("file", "old..."), RW);
    await check(file, () => file.tryLock({ start: 9, end: 10 })!.release());
  }
}

describe("a short read or write right after another", () => {
  it("holds its lock during its call, and no longer", () =>
    inQuickSuccession(async (file, warm) => {
      using kernel = observe(file.path);
      const seen: string[] = [];
      const noting = <F>(call: F) =>
        ((...args: never[]) => (
          seen.push(kernel.map(4)), (call as CallableFunction)(...args)
        )) as F;
      using _ = override(({ write, read, readCached }) => ({
        write: noting(write),
        read: noting(read),
        readCached: readCached && noting(readCached),
      }));
      warm();
      await file.write(0, "new");
      warm();
      file.writeSync(1, "EW");
      assertEquals(seen.splice(0), ["XXX.", ".XX."]);
      warm();
      assertEquals(decode(await file.read(0, 3)), "nEW");
      assertEquals(new Set(seen), new Set(["sss."]));
      assertEquals(kernel.isFree(), true);
    }));

  it("waits for another process's lock", () =>
    inQuickSuccession(async (file, warm) => {
      using kernel = observe(file.path);
      const free = () => kernel.set(FIRST, null);
      kernel.set(FIRST, "shared");
      warm();
      await blocksUntil(file.write(0, "new"), free);
      kernel.set(FIRST, "exclusive");
      warm();
      assertEquals(decode(await blocksUntil(file.read(0, 3), free)), "new");
    }));

  it("stands back for a waiter behind the gate", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", "old"), RW);
    using kernel = observe(file.path);
    kernel.set(FIRST, "exclusive", "gate");
    using seen = trace(/^(lock|findLock)$/);
    await file.read(0, 3);
    assertMatch(seen.calls.join(" "), /^(findLock ){3}/);
  });

  itUnless(
    !system().writeInBackground && "needs a helper thread",
    "leaves the thread once the disk has proved slow",
    async () => {
      using dir = scratch();
      await using file = await open(dir.file("file", "old"), RW);
      using disk = stallDisk();
      disk.resume();
      await file.write(0, "one");
      file.tryLock()!.release();
      await file.write(0, "two");
      assertEquals([disk.inThread, disk.inBackground], [1, 1]);
    },
  );

  it("leaves the lock of its own handle as it is", () =>
    inQuickSuccession(async (file) => {
      using kernel = observe(file.path);
      using _ = file.tryLock(FIRST);
      file.writeSync(0, "new");
      await file.read(0, 3);
      assertEquals(kernel.map(4), "XXX.");
    }));

  itUnless(
    needs.upgrades,
    "comes after what a stream of its handle has buffered",
    () =>
      inQuickSuccession(async (file, warm) => {
        await using out = file.writable({ lock: false });
        warm();
        out.write("one");
        assertEquals(decode(file.readSync(0, 3)), "one");
        warm();
        out.write("two");
        file.writeSync(3, "2");
        await out.flush();
        assertEquals(readText(file.path), "one2wo");
      }),
  );

  it("unlocks when it fails, and does nothing once aborted", () =>
    inQuickSuccession(async (file, warm) => {
      using kernel = observe(file.path);
      const signal = AbortSignal.abort();
      warm();
      assertThrows(() => file.writeSync(0, "new", { signal }));
      assertEquals(readText(file.path), "old...");
      using _ = override(() => ({
        write() {
          throw systemError("EIO", "write", file.path);
        },
      }));
      warm();
      await assertCode(file.write(0, "new"), "EIO");
      assertEquals(kernel.isFree(), true);
    }));

  it("is synced by the close", async () => {
    using dir = scratch();
    const file = await open(dir.file("file", "old"), { write: true });
    using seen = trace(/^sync$/);
    file.tryLock()!.release();
    await file.write(0, "new");
    await file.close();
    assertEquals(seen.calls, ["sync"]);
  });
});
