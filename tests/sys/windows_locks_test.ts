import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { open, openSync, type RangeLock, UnsupportedError } from "../../mod.ts";
import { ERROR, Win32Error } from "../../src/sys/windows/win32.ts";
import { decode, RW, seeded } from "../support/files.ts";
import { blocksUntil } from "../support/waiting.ts";
import { span } from "./model.ts";
import { it, setUp } from "./set_up.ts";

describe("locks, on a model of Windows", () => {
  it("lie on the exact bytes, and an open end stops short of the gate", () => {
    using t = setUp();
    const start = 2 ** 32 + 3;
    using _a = t.file.lockSync({ start, end: 2 * start });
    using _b = t.file.lockSync({ start: 2 ** 53 - 1, mode: "shared" });
    assertEquals(t.other.locks.all.map(({ handle: _, ...lock }) => lock), [
      { ...span(start, 2 * start), mode: "exclusive" },
      { ...span(2 ** 53 - 1, 2n ** 62n - 2n ** 33n), mode: "shared" },
    ]);
  });

  it("narrow a shared lock to what its other owners need", () => {
    using t = setUp();
    const wide = t.file.lockSync({ end: 8, mode: "shared" });
    using _a = t.file.lockSync({ start: 1, end: 3, mode: "shared" });
    using _b = t.file.lockSync({ start: 5, end: 6, mode: "shared" });
    wide.release();
    assertEquals(t.map(), ".ss..s..");
  });

  it("keep an exclusive lock whole while a part of it is needed", () => {
    using t = setUp();
    const wide = t.file.lockSync({ end: 6 });
    const cursor = t.file.cursorSync({ start: 4, end: 8 });
    wide.release();
    assertEquals(t.map(), "XXXXXXXX");
    cursor.write("!!!!");
    cursor.close();
    assertEquals(t.map(), "........");
    assertEquals(decode(t.file.readSync(0, 9)), "0123!!!!8");
  });

  it("downgrade with no moment in which a writer could get in", () => {
    using t = setUp();
    using lock = t.file.lockSync({ start: 2, end: 4 });
    const seen: string[] = [];
    t.windows.before = () => seen.push(t.map());
    lock.downgrade();
    assertEquals([...seen, t.map()], ["..XX....", "..XX....", "..ss...."]);
  });

  it("hold on to the exclusive lock if the shared one cannot be had", () => {
    using t = setUp();
    const lock = t.file.lockSync({ end: 4 });
    t.windows.before = (name) => {
      if (name === "lock") throw new Win32Error(1450);
    };
    assertThrows(() => lock.downgrade(), Error, "ENOMEM");
    assertEquals(t.map(), "XXXX....");
    lock.release();
    assertEquals(t.map(), "........");
  });

  it("hold on to it, too, if the shared one is refused", () => {
    using t = setUp();
    const lock = t.file.lockSync({ end: 4 });
    t.windows.raw.lock = () => false;
    lock.downgrade();
    assertEquals(t.map(), "XXXX....");
    lock.release();
    assertEquals(t.map(), "........");
  });

  it("refuse an upgrade, and keep the shared lock", () => {
    using t = setUp();
    using lock = t.file.lockSync({ end: 4, mode: "shared" });
    assertEquals(lock.tryUpgrade(), false);
    assertThrows(() => t.file.writeSync(0, "x"), UnsupportedError, "exclusive");
    assertEquals(t.map(), "ssss....");
  });

  it("take all of a range or none of it", () => {
    using t = setUp();
    using _ = t.file.cursorSync({ start: 2, end: 4 });
    t.windows.raw.lock(t.other.handle, span(6, 7), "shared");
    assertEquals(t.file.tryLock({ end: 8 }), null);
    assertEquals(t.map(), "..XX..s.");
  });

  it("wait for another program, and raise a gate meanwhile", async () => {
    using t = setUp();
    const { raw } = t.windows;
    raw.lock(t.other.handle, span(3, 4), "exclusive");
    const gate = Promise.withResolvers<void>();
    t.windows.before = () => {
      const mirror = span(2n ** 62n + 2n, 2n ** 62n + 5n);
      const up = t.other.locks.all.some(({ offset, length }) =>
        offset === mirror.offset && length === mirror.length
      );
      if (up) gate.resolve();
    };
    const waiting = t.file.lock({ start: 2, end: 5 });
    await gate.promise;
    await blocksUntil(waiting, () => raw.unlock(t.other.handle, span(3, 4)));
    assertEquals(t.map(), "..XXX...");
    assertEquals(t.other.locks.all.length, 1);
  });

  it("never take a failure for a busy lock", async () => {
    using t = setUp();
    await using file = await open(t.path, RW);
    let number: number = ERROR.NOT_SUPPORTED;
    t.windows.before = (name) => {
      if (name === "lock") throw new Win32Error(number);
    };
    assertThrows(() => file.tryLock(), UnsupportedError, t.path);
    number = 1117;
    assertThrows(() => file.tryLock(), Error, "Windows error 1117 (EIO)");
  });

  it("never let go early, nor block their own handle, in random use", () => {
    for (let seed = 1; seed <= 30; seed++) useAtRandom(seeded(seed));
  });
});

function useAtRandom(random: (limit: number) => number) {
  const SIZE = 16;
  using t = setUp();
  using second = openSync(t.path, RW);
  const held = new Set<{ start: number; end: number; mode: string }>();
  const users: { drop(): void; use(): void }[] = [];

  t.windows.before = () => {
    const map = t.other.locks.map(SIZE);
    for (const { start, end, mode } of held) {
      const weak = mode === "shared" ? /\./ : /[.s]/;
      assert(!weak.test(map.slice(start, end)), `${mode} ${start} in ${map}`);
    }
  };

  function add() {
    const file = random(3) ? t.file : second, start = random(SIZE);
    const end = start + 1 + random(Math.min(6, SIZE - start));
    const mode = random(2) ? "shared" as const : "exclusive" as const;
    const need = { start, end, mode }, options = { ...need, timeout: 0 };
    let lock: RangeLock | undefined, user: Disposable;
    try {
      user = random(2)
        ? lock = file.lockSync(options)
        : file.cursorSync(options);
    } catch (error) {
      const { code } = error as { code: string };
      if (code === "ERR_LOCK_TIMEOUT" || code === "ERR_UNSUPPORTED") return;
      throw error;
    }
    held.add(need);
    users.push({
      drop() {
        held.delete(need);
        user[Symbol.dispose]();
      },
      use() {
        if (lock && random(4) === 0) {
          need.mode = "shared";
          lock.downgrade();
        }
        const bytes = file.readSync(start, end - start, { timeout: 0 });
        if (need.mode === "shared") return;
        try {
          file.writeSync(start, bytes, { timeout: 0 });
        } catch (error) {
          // The handle may have taken a shared lock there since.
          if (!(error instanceof UnsupportedError)) throw error;
        }
      },
    });
  }

  for (let step = 0; step < 150; step++) {
    const action = users.length === 0 ? 0 : random(4);
    if (action < 2) add();
    else if (action === 2) users[random(users.length)].use();
    else users.splice(random(users.length), 1)[0].drop();
  }
  for (const user of users) user.drop();
  assertEquals(t.other.locks.all, []);
}
