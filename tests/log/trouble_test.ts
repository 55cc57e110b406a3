// Failures that pass: a log keeps its records, and tries again.
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { LockTimeoutError, open, openLog } from "../../mod.ts";
import { Batch } from "../../src/log/batch.ts";
import { Outcome } from "../../src/log/outcome.ts";
import { judge } from "../../src/log/patience.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { readText, RW, scratch, seeded } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless, needs } from "../support/platform.ts";
import { countDescriptors, override, trace } from "../support/seam.ts";
import { assertCode, turns, until } from "../support/waiting.ts";
import { collectWarnings, contents, failing } from "./support.ts";

const QUICK = { durable: false };

/** A disk that takes `room` more bytes. */
function smallDisk(room: number) {
  const disk = {
    room,
    refusals: 0,
    onRefusal: () => {},
    ...override((real) => ({
      writeInBackground: undefined,
      write(file, bytes, position) {
        if (disk.room === 0) {
          disk.refusals++;
          disk.onRefusal();
          throw systemError("ENOSPC", "write", file.path);
        }
        const count = real.write(file, bytes.subarray(0, disk.room), position);
        disk.room -= count;
        return count;
      },
    })),
  };
  return disk;
}

describe("a log in passing trouble", () => {
  for (
    const [call, code] of [
      ["write", "ENOSPC"],
      ["write", "EDQUOT"],
      ["write", "EBUSY"],
      ["write", "ESTALE"],
      ["stat", "ESTALE"],
      ["lock", "ESTALE"],
      ["stat", "EACCES"],
      ["open", "EMFILE"],
      ["open", "EACCES"],
    ]
  ) {
    it(`loses nothing to ${code} from ${call}`, async () => {
      using dir = scratch(), warnings = collectWarnings();
      using descriptors = countDescriptors();
      const path = dir.file("log"), log = await openLog(path, QUICK);
      fs.renameSync(path, `${path}.old`);
      dir.file("log", "");
      using fault = failing(call, code, 4);
      await Promise.all([log.append("a"), log.append("b")]);
      await log.close();
      assertEquals(
        [readText(path), fault.count, warnings.messages, descriptors.open],
        ["a\nb\n", 4, [], 0],
      );
    });
  }

  it("writes each record whole and once, wherever the disk fills", async () => {
    using dir = scratch();
    const random = seeded(14), rotate = { maxBytes: 90, keep: Infinity };
    const records = Array.from({ length: 40 }, (_, i) => `${i}`.repeat(i % 7));
    const log = await openLog(dir.file("log"), { ...QUICK, rotate });
    using disk = smallDisk(0);
    disk.onRefusal = () => disk.room = 1 + random(12);
    for (const record of records) {
      log.write(record);
      const move = random(5);
      if (move === 0) await log.flush();
      if (move === 1) log.flushSync();
    }
    await log.close();
    assert(disk.refusals > 20);
    const text = Object.values(contents(dir)).reverse().join("");
    assertEquals(text, `${records.join("\n")}\n`);
  });

  it("keeps other writers off a record that it has half written", async () => {
    using dir = scratch();
    const path = dir.file("log");
    await using log = await openLog(path, QUICK);
    await using other = await openLog(path, QUICK);
    using disk = smallDisk(2);
    let second: Promise<void> | undefined;
    disk.onRefusal = () => {
      second ??= other.append("second");
      if (disk.refusals === 4) disk.room = Infinity;
    };
    await log.append("first");
    await second;
    await Promise.all([log.close(), other.close()]);
    assertEquals(readText(path), "first\nsecond\n");
  });

  for (
    const [room, old, text] of [[2, "fi", "first\n"], [5, "first", ""]] as const
  ) {
    it(`gives "${old}" whole and once, if its file is moved meanwhile`, async () => {
      using dir = scratch();
      const path = dir.file("log"), log = await openLog(path, QUICK);
      using disk = smallDisk(room as number);
      disk.onRefusal = () => {
        fs.renameSync(path, `${path}.old`);
        disk.room = Infinity;
      };
      await log.append("first");
      await log.close();
      assertEquals(contents(dir), { "log": text, "log.old": old });
    });
  }

  it("gives up after a while, counts the records in one warning, and goes on", async () => {
    using dir = scratch(), warnings = collectWarnings();
    const path = dir.file("log"), log = await openLog(path, QUICK);
    using disk = smallDisk(6);
    for (const record of ["one", "torn", "three"]) log.write(record);
    await assertCode(log.append("four"), "ENOSPC");
    assert(disk.refusals > 1 && disk.refusals < 40, `${disk.refusals} tries`);
    {
      using kernel = observe(path);
      assert(kernel.isFree());
    }
    disk.room = Infinity;
    await log.append("five");
    // Whoever has used `write` has not been told yet.
    await assertCode(log.flush(), "ENOSPC");
    await log.close();
    assertEquals(readText(path), "one\nto\nfive\n");
    assertEquals(warnings.messages.length, 1);
    assertMatch(warnings.messages[0], /lost 3 records: .*disk is full/);
  });

  it("gives a later record as long as an earlier one", () => {
    const full = systemError("ENOSPC", "write", "log");
    const batch = () => new Batch(new Outcome(), Buffer.alloc(0), 100),
      queue = [batch()];
    assertEquals(judge(full, queue, 0), { lost: 0, pause: 1 });
    assert(!queue[0].isOpen);
    queue.push(batch());
    assertEquals(judge(full, queue, 1400), { lost: 0, pause: 100 });
    assertEquals(judge(full, queue, 1500).lost, 1);
    assertEquals(judge(full, queue.slice(1), 2899).lost, 0);
    assertEquals(judge(full, queue.slice(1), 2900).lost, 1);
  });

  it("keeps its queue within maxQueuedBytes meanwhile", async () => {
    using dir = scratch(), warnings = collectWarnings();
    const path = dir.file("log");
    const log = await openLog(path, { ...QUICK, maxQueuedBytes: 6 });
    using disk = smallDisk(0);
    disk.onRefusal = () => {
      for (const record of "bcde") log.write(record);
      disk.room = Infinity;
    };
    await log.append("a");
    await assertRejects(() => log.close(), RangeError, "maxQueuedBytes");
    await until(() => warnings.messages.length > 0);
    assertEquals(readText(path), "a\nb\nc\n");
    assertMatch(warnings.messages[0], /lost 2 records/);
  });

  it("sums up further losses in one more warning", async () => {
    using dir = scratch(), warnings = collectWarnings();
    const log = await openLog(dir.file(), QUICK);
    using _ = failing("write");
    for (const record of "abcd") {
      await assertCode(log.append(record), "EIO");
      await turns();
    }
    await log.close();
    assertEquals(
      warnings.messages.map((message) => message.split(":")[0]),
      ["A log has lost 1 record", "A log has lost 3 records"],
    );
  });

  it("goes on after a lock wait has timed out", async () => {
    using dir = scratch(), _ = collectWarnings();
    const path = dir.file("log");
    const log = await openLog(path, { ...QUICK, timeout: 5 });
    {
      await using _ = await open(path, { ...RW, lock: "exclusive" });
      await assertRejects(() => log.append("a"), LockTimeoutError);
    }
    await log.append("b");
    await log.close();
    assertEquals(readText(path), "b\n");
  });

  for (const createParents of [false, true]) {
    itUnless(
      needs.posix,
      `outlives its directory, which ${
        createParents ? "it" : "another"
      } makes again`,
      async () => {
        using dir = scratch();
        const folder = dir.file("logs"), path = `${folder}/log`;
        if (!createParents) fs.mkdirSync(folder);
        await using log = await openLog(path, { ...QUICK, createParents });
        await log.append("a");
        fs.rmSync(folder, { recursive: true });
        let looks = 0;
        using _ = override((real) => ({
          open(...args) {
            if (++looks === 12 && !createParents) fs.mkdirSync(folder);
            return real.open(...args);
          },
        }));
        await log.append("b");
        assertEquals([readText(path), createParents || looks >= 12], [
          "b\n",
          true,
        ]);
      },
    );
  }

  it("lets a tool that has moved the file make the next one", async () => {
    using dir = scratch();
    const path = dir.file("log"), log = await openLog(path, QUICK);
    fs.renameSync(path, `${path}.1`);
    let looks = 0;
    using _ = override((real) => ({
      open(...args) {
        if (++looks === 3) fs.writeFileSync(path, "", { flag: "wx" });
        return real.open(...args);
      },
    }));
    await log.append("a");
    await log.close();
    assertEquals([looks, readText(path)], [3, "a\n"]);
  });

  it("reports a failed sync, and never syncs that descriptor again", async () => {
    using dir = scratch(), _ = collectWarnings();
    const path = dir.file("log"), log = await openLog(path, { syncEach: true });
    {
      using _ = failing("sync", "ENOSPC");
      await assertCode(log.append("a"), "ENOSPC");
    }
    using seen = trace(/^(open|write|sync)$/);
    await log.append("b");
    await log.close();
    assertEquals(seen.calls, ["open", "write", "sync"]);
    assertEquals(readText(path), "a\nb\n");
  });

  it("reports the failed sync of a rotated file", async () => {
    using dir = scratch(), warnings = collectWarnings();
    const log = await openLog(dir.file(), { rotate: { maxBytes: 2 } });
    await log.append("a");
    using _ = failing("sync", "EIO", 1);
    await log.append("b");
    await until(() => warnings.messages.length > 0);
    assertMatch(warnings.messages[0], /may not be on disk/);
    await assertCode(log.flush(), "EIO");
    await log.append("c");
    await log.close();
  });

  it("keeps a pipe that it has not held back", async () => {
    using dir = scratch(), warnings = collectWarnings();
    const path = dir.file("log"), log = await openLog(path, QUICK);
    using _ = failing("write", "EIO", 1);
    const source = new ReadableStream({
      async start(source) {
        source.enqueue("a");
        await until(() => warnings.messages.length > 0);
        source.enqueue("b");
        source.close();
      },
    });
    await assertCode(source.pipeTo(log), "EIO");
    assertEquals(readText(path), "b\n");
  });
});
