// Where Linux's SMB client believes what is no longer so. tests/network has the real one.
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import * as ls from "../../mod.ts";
import { runAsync, runSync } from "../../src/steps.ts";
import { cString } from "../../src/sys/posix/libc.ts";
import { Leases } from "../../src/sys/remote/smb_leases.ts";
import { readText, RW } from "../support/files.ts";
import { assertCode } from "../support/waiting.ts";
import {
  count,
  isPath,
  it,
  kernelModeAt,
  lockFileOf,
  onShare,
} from "./on_share.ts";

describe("an SMB server", () => {
  for (const isRemade of [false, true]) {
    const when = isRemade ? ", while others make it again and again" : "";
    it(`that removes a lock file under its opener fails no update${when}`, async () => {
      using dir = onShare("cifs");
      const path = dir.file("count", "41"), lockFile = lockFileOf(path);
      const { line, files } = dir.share;
      const askEach = line.askEach.bind(line), close = files.close.bind(files);
      let isOpen: boolean | undefined;
      line.askEach = function* (...calls) {
        const areDecoys = calls.every(([, name, flags]) =>
          isPath(name, lockFile) && !(Number(flags) & fs.constants.O_RDWR)
        );
        if (!areDecoys || isOpen === false) return yield* askEach(...calls);
        isOpen = true;
        fs.rmSync(lockFile, { force: true });
        if (isRemade) fs.writeFileSync(lockFile, "");
        return calls.map(() => ({ result: -1, code: "EINVAL" }));
      };
      files.close = (file) => (isOpen &&= false, close(file));
      assertEquals(await count(path), 42);
      assertEquals([isOpen, dir.left()], [false, ["count"]]);
    });
  }
});

describe("a name on SMB whose file has gone, but is open here", () => {
  it("is missing to a reader", async () => {
    using dir = onShare("cifs");
    const path = dir.file("file", "a");
    // deno-lint-ignore require-yield
    dir.share.line.askEach = function* (...calls) {
      fs.rmSync(path, { force: true });
      return calls.map(() => ({ result: -1, code: "EINVAL" }));
    };
    await assertCode(ls.readFile(path), "ENOENT");
  });

  it("fails an update, which runs once and leaves nothing", async () => {
    using dir = onShare("cifs");
    const path = dir.file("file");
    dir.fails("link", path, "EEXIST", { times: Infinity });
    let runs = 0;
    await assertCode(ls.update(path, () => `${++runs}`), "ESTALE");
    assertEquals([runs, dir.left()], [1, []]);
  });

  it("is not taken from another who makes it just then", async () => {
    using dir = onShare("cifs");
    const path = dir.file("count"), { line } = dir.share;
    const ask = line.ask.bind(line);
    let links = 0;
    line.ask = function* (...calls) {
      const [[name, , to]] = calls;
      if (name === "link" && isPath(to, path)) {
        if (++links === 1) return { result: -1, code: "EEXIST" };
        fs.writeFileSync(path, "41");
      }
      return yield* ask(...calls);
    };
    assertEquals([await count(path), readText(path)], [42, "42"]);
  });
});

describe("an open on SMB that a lease break overtakes", () => {
  for (const run of [runAsync, runSync]) {
    it(`is repaired before a later call of ${run.name}`, async () => {
      using dir = onShare("cifs");
      const name = cString(dir.file("file", "")), { line } = dir.share;
      const askEach = line.askEach.bind(line), order: string[] = [];
      line.askEach = (...calls) => (order.push("repair"), askEach(...calls));
      let breaks = "0";
      const leases = new Leases(line, () => breaks);
      const open = () => runAsync(leases.opening(name, line.ask(["getpid"])));
      await open();
      const opened = open();
      breaks = "1";
      await run(leases.inOrder((function* () {
        order.push("lock");
        yield* line.ask(["getpid"]);
      })()));
      assertEquals([(await opened).hasMoved, order], [false, [
        "repair",
        "lock",
      ]]);
    });
  }

  it("is made again if its file has moved by then", async () => {
    using dir = onShare("cifs");
    const path = dir.file("file", "old"), { opening } = Leases.prototype;
    let opens = 0;
    Leases.prototype.opening = function* (name, steps) {
      const { result } = yield* opening.call(this, name, steps);
      // The first is the look at the name.
      const hasMoved = ++opens === 2;
      if (hasMoved) fs.renameSync(dir.file("next", "newer"), path);
      return { result, hasMoved } as never;
    };
    try {
      await using file = await ls.open(path);
      assertEquals(await file.size(), 5);
    } finally {
      Leases.prototype.opening = opening;
    }
  });

  it("leaves no lock behind that was given up while it waited for a repair", async () => {
    using dir = onShare("cifs");
    const path = dir.file("file", "a"), { inOrder } = Leases.prototype;
    await using file = await ls.open(path, RW);
    const stop = new AbortController();
    Leases.prototype.inOrder = function* (steps) {
      stop.abort();
      yield* dir.share.line.ask(["getpid"]);
      return yield* inOrder.call(this, steps) as never;
    };
    try {
      const locking = file.lock({ signal: stop.signal });
      assertEquals(await locking.catch((error) => error), stop.signal.reason);
      // Its attempt comes after the first has ended.
      (await file.lock({ start: 5, end: 6, mode: "shared" })).release();
    } finally {
      Leases.prototype.inOrder = inOrder;
    }
    await dir.settled();
    assertEquals(kernelModeAt(path, 0), undefined);
  });
});
