// The protocol between machines, with local descriptors in the other's part.
import fs from "node:fs";
import { basename } from "node:path";
import { assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import * as ls from "../../mod.ts";
import { READ_ONLY } from "../../src/file/open_locked.ts";
import type { LockMode, Range } from "../../src/range.ts";
import { runAsync } from "../../src/steps.ts";
import { system } from "../../src/sys/current.ts";
import { close, openFile } from "../../src/sys/posix/descriptors.ts";
import { LINUX } from "../../src/sys/posix/linux_abi.ts";
import { byteOfName } from "../../src/sys/posix/locks.ts";
import { SmbFiles } from "../../src/sys/remote/smb_files.ts";
import { Leases } from "../../src/sys/remote/smb_leases.ts";
import { decode, readText, RW } from "../support/files.ts";
import {
  assertCode,
  blocksUntil,
  isPending,
  until,
} from "../support/waiting.ts";
import {
  count,
  isPath,
  it,
  kernelModeAt,
  lockFileOf,
  onShare,
} from "./on_share.ts";

const BYTE = { start: 1024, end: 1025 };
const ONE_TRY = { timeout: 0 };

function hold(path: string, range: Range, mode: LockMode = "exclusive") {
  const request = mode === "shared"
    ? READ_ONLY
    : { ...READ_ONLY, write: true, create: "ifMissing", mode: 0o644 } as const;
  const file = openFile({ path, absolute: path }, request);
  assertEquals(system().lock(file, "data", range, mode), true);
  return { file, [Symbol.dispose]: () => close(file) };
}

for (const type of ["nfs", "cifs"] as const) {
  describe(`on a mount of type ${type}, a replace`, () => {
    it("waits for another machine's lock file, and an old version's byte", async () => {
      using dir = onShare(type);
      const path = dir.file("count", "1");
      for (
        const take of [
          () => hold(lockFileOf(path), BYTE),
          () => hold(dir.root, byteOfName("count"), "shared"),
        ]
      ) {
        using _ = take();
        await assertCode(count(path, ONE_TRY), "ERR_LOCK_TIMEOUT");
      }
      assertEquals([await count(path), dir.left()], [2, ["count"]]);
    });

    it("does not trust a lock file that has lost its name", async () => {
      using dir = onShare(type), rivals = new DisposableStack();
      const path = dir.file("count", "1"), lockFile = lockFileOf(path);
      dir.onAnswer(() => {
        if (!fs.existsSync(lockFile)) return;
        dir.onAnswer(() => {});
        fs.rmSync(lockFile);
        rivals.use(hold(lockFile, BYTE));
      });
      await assertCode(count(path, ONE_TRY), "ERR_LOCK_TIMEOUT");
    });

    it("shares its lock file with all who may write the directory", async () => {
      using dir = onShare(type);
      const path = dir.file("file");
      fs.chmodSync(dir.root, 0o777);
      await ls.update(path, async () => {
        await dir.settled();
        return (fs.statSync(lockFileOf(path)).mode & 0o777).toString(8);
      });
      assertEquals(readText(path), "666");
    });

    it("takes the new file from a lost holder before it restores the old", async () => {
      using dir = onShare(type);
      const path = dir.file("count"), hidden = `.lockstream-${"0".repeat(24)}`;
      const staged = dir.file(`${hidden}.tmp`, "7"), seen: boolean[] = [];
      dir.file(`${hidden}.old`, "1");
      fs.writeFileSync(lockFileOf(path), `${hidden}.tmp ${hidden}.old\n`);
      dir.onAnswer(([[name]]) => {
        if (name === "rename") seen.push(fs.existsSync(staged));
      });
      assertEquals([await count(path), seen], [2, [false]]);
    });
  });

  describe(`on a mount of type ${type}`, () => {
    it("a reader waits out another machine's vacancy", async () => {
      using dir = onShare(type);
      const path = dir.file("file"), lockFile = lockFileOf(path);
      using _ = hold(dir.file(basename(lockFile), "a note"), BYTE);
      let looks = 0;
      dir.onAnswer(([[, , command]]) => {
        if (command === LINUX.F_OFD_GETLK && ++looks === 12) {
          dir.file("file", "new");
        }
      });
      assertEquals(decode(await ls.readFile(path)), "new");
    });

    it("a waiter raises its gate", async () => {
      using dir = onShare(type);
      const path = dir.file("file");
      using rival = hold(path, BYTE);
      await using file = await ls.open(path, RW);
      const waiting = file.lock();
      await until(() => kernelModeAt(path, 0, "gate"));
      system().unlock(rival.file, "data", BYTE, null);
      (await waiting).release();
    });

    it("a lock stays on the bytes that a second owner needs", async () => {
      using dir = onShare(type);
      const path = dir.file("file");
      await using file = await ls.open(path, RW);
      const first = await file.lock({ end: 8, mode: "shared" });
      using _ = await file.lock({ start: 4, end: 12, mode: "shared" });
      first.release();
      await dir.settled();
      assertEquals(kernelModeAt(path, 4), "shared");
    });

    it("an attempt on its way and a tryLock of its handle are never both granted", async () => {
      using dir = onShare(type);
      await using file = await ls.open(dir.file(), RW);
      for (let hops = 0; hops < 4; hops++) {
        const asked = file.lock();
        for (let hop = 0; hop < hops; hop++) await dir.settled();
        const tried = file.tryLock();
        for (let hop = 0; hop < 4; hop++) await dir.settled();
        assertEquals(await isPending(asked), tried !== null);
        tried?.release();
        (await asked).release();
      }
    });

    it("an attempt that a lockSync of its handle overtakes waits for it", async () => {
      using dir = onShare(type);
      await using file = await ls.open(dir.file(), RW);
      const overtaking = Promise.withResolvers<ls.RangeLock>();
      // The first answer is about the gate.
      dir.onAnswer(() => {
        dir.onAnswer(() => {});
        overtaking.resolve(file.lockSync());
      });
      const asked = file.lock(), first = await overtaking.promise;
      await dir.settled();
      (await blocksUntil(asked, () => first.release())).release();
      await dir.settled();
      assertEquals(kernelModeAt(dir.file(), 0), undefined);
    });

    it("a synchronous call comes after a release that is on its way", async () => {
      using dir = onShare(type);
      await using first = await ls.open(dir.file(), RW),
        second = await ls.open(dir.file(), RW);
      for (let tries = 0; tries < 10; tries++) {
        (await first.lock()).release();
        using lock = second.tryLock();
        assertEquals(lock?.held, true);
      }
    });
  });
}

describe("NFS", () => {
  it("fails a replace whose lock another machine has been given", async () => {
    using dir = onShare("nfs"), rivals = new DisposableStack();
    const path = dir.file("count", "1"), lockFile = lockFileOf(path);
    let fd = -1;
    dir.onAnswer(([[name, first]], { result }) => {
      if (name === "open" && isPath(first, lockFile)) fd = result;
    });
    const replace = ls.update(path, () => {
      system().unlock({ ...READ_ONLY, fd, path }, "data", BYTE, null);
      rivals.use(hold(lockFile, BYTE));
      return "2";
    });
    await assertCode(replace, "EIO");
    assertEquals(readText(path), "1");
    // The old file's second name may be the new holder's by now.
    assertEquals(dir.left().filter((name) => name.endsWith(".old")).length, 1);
  });

  it("opens the file that it replaces by another name", async () => {
    using dir = onShare("nfs");
    const path = dir.file("count", "1"), byName: boolean[] = [];
    dir.onAnswer(([[name, first]]) => {
      if (name === "open") byName.push(isPath(first, path));
    });
    await count(path);
    assertEquals([...new Set(byName)], [false]);
  });

  it("acknowledges no append that is only in this machine's cache", async () => {
    using dir = onShare("nfs");
    await using log = await ls.openLog(dir.file(), { durable: false });
    const calls: string[] = [];
    dir.onAnswer(([[name]]) => {
      if (/write|sync/.test(name)) calls.push(name);
    });
    await log.append("a");
    await log.flush();
    assertEquals(calls.slice(0, 2), ["pwrite", "fdatasync"]);
  });
});

describe("SMB", () => {
  it("fails all I/O under a lock that a reconnection has ended", async () => {
    using dir = onShare("cifs"), opened = hold(dir.file("file", "a"), BYTE);
    let reconnections = "0";
    const parts = Reflect.get(dir.share.files, "parts"), { file } = opened;
    const files = new SmbFiles(
      parts,
      new Leases(dir.share.line, () => ""),
      () => reconnections,
    );
    await runAsync(files.lock(file, "data", BYTE, "exclusive"));
    reconnections = "1";
    const byte = new Uint8Array(1);
    await assertCode(runAsync(files.read(file, byte, 0)), "EIO");
    await assertCode(runAsync(files.write(file, byte, 0)), "EIO");
    await assertCode(runAsync(files.truncate(file, 0)), "EIO");
    assertEquals([files.proofOf(file), readText(file.path)], [null, "a"]);
  });

  it("finds the true size, whatever the kernel has cached", async () => {
    using dir = onShare("cifs");
    await using file = await ls.open(dir.file("file", "0123456789"), RW);
    for (const cached of [0, 3, 9, 11, 200]) {
      // This is the low byte of `stx_size`.
      dir.onAnswer(([call]) => {
        if (call[0] === "syscall") (call[6] as Uint8Array)[40] = cached;
      });
      assertEquals(await file.size(), 10);
    }
  });
});
