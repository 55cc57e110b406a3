import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { open, openLog } from "../../mod.ts";
import { decode, readText, RW } from "../support/files.ts";
import { blocksUntil } from "../support/waiting.ts";
import { Disk } from "./disk.ts";
import { itFaults } from "./support.ts";

const LOCKED = { ...RW, lock: "exclusive" } as const;

function twoFiles() {
  const disk = Disk.overlay({ a: "a\n", b: "b\n" });
  const a = disk.file("a"), b = disk.file("b");
  const assertAlike = () =>
    assert(
      fs.statSync(a).ino === fs.statSync(b).ino,
      "a double tells them apart",
    );
  return { a, b, assertAlike, [Symbol.dispose]: () => disk[Symbol.dispose]() };
}

describe("two files whose inode numbers round to the same double", () => {
  itFaults("are locked apart", async () => {
    using files = twoFiles();
    await using a = await open(files.a, RW);
    await using b = await open(files.b, RW);
    files.assertAlike();
    assertEquals([a.tryLock()?.held, b.tryLock()?.held], [true, true]);
  });

  itFaults(
    "are told apart when one replaces the other during a wait",
    async () => {
      using files = twoFiles();
      files.assertAlike();
      await using holder = await open(files.a, LOCKED);
      await using file = await blocksUntil(open(files.a, LOCKED), () => {
        fs.renameSync(files.b, files.a);
        return holder.close();
      });
      assertEquals(decode(await file.read(0, 9)), "b\n");
    },
  );

  itFaults("are told apart by a log", async () => {
    using files = twoFiles();
    await using log = await openLog(files.a);
    files.assertAlike();
    fs.renameSync(files.b, files.a);
    await log.append("next");
    assertEquals(readText(files.a), "b\nnext\n");
  });
});
