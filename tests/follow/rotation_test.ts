import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { countDescriptors, override, trace } from "../support/seam.ts";
import { blocksUntil, until } from "../support/waiting.ts";
import {
  add,
  age,
  bytes,
  compress,
  FOLLOWERS,
  joined,
  numbered,
  waits,
} from "./support.ts";

const FOREVER = 600_000;

/** Resolves once a follower has looked for the next file a few times. */
async function searches() {
  using listings = trace(/^siblings$/);
  await until(() => listings.calls.length > 3);
}

for (const [name, watch] of Object.entries(FOLLOWERS)) {
  describe(`${name} over rotations`, () => {
    it("reads every file that passed, in the order of each kind of name", async () => {
      using _ = waits({ rotation: 10 });
      for (
        const names of [
          ["app.log.11", "app.log.10", "app.log.9"],
          ["app.log-20241231", "app.log-20250101", "app.log-20250102"],
          [
            "app.log.2025-01-09_23",
            "app.log.2025-01-10_00",
            "app.log.2025-01-10_01",
          ],
          ["app.log.31-12-2024", "app.log.01-01-2025", "app.log.02-01-2025"],
          [
            "app-2025-01-01-9.log",
            "app-2025-01-01-10.log",
            "app-2025-01-02-1.log",
          ],
          ["app.3.log", "app.2.log", "app.1.log"],
        ]
      ) {
        using dir = scratch();
        const path = dir.file("app.log", "a\n");
        age(path, 30);
        await using follower = watch(path);
        fs.renameSync(path, dir.file(names[0]));
        age(dir.file(names[1], "b\n"), 20);
        compress(dir.file(names[2], "c\n"));
        for (
          const other of ["app-2.log", "app2.log", "app.log.bak", "other.log.1"]
        ) {
          dir.file(other, "a neighbour's\n");
        }
        add(path, "d");
        await follower.gets("a", "b", "c", "d");
        assertEquals(
          follower.gaps,
          names[2] === "app.log.9" ? ["missing"] : [],
        );
      }
    });

    it("reads unread lines from the copy, even if it had read none", async () => {
      for (const first of [[], ["a"]]) {
        using dir = scratch();
        const path = dir.file("log", joined(first)),
          unread = numbered("unread", 1000);
        await using follower = watch(path);
        add(path, ...unread);
        fs.copyFileSync(path, `${path}.1`);
        dir.file("log", "new\n");
        await follower.gets(...first, ...unread, "new");
        assertEquals(follower.gaps, []);
      }
    });

    it("waits out a copytruncate that is under way when it gets there", async () => {
      using dir = scratch();
      using _ = waits({ rotation: FOREVER });
      const path = dir.file("log", "a\n");
      await using follower = watch(path);
      fs.renameSync(path, `${path}.2`);
      add(path, "b", "c");
      dir.file("log.1", "b\n");
      await follower.gets("a", "b");
      await blocksUntil(follower.gets("c", "d"), async () => {
        await searches();
        add(`${path}.1`, "c");
        dir.file("log", "d\n");
      });
    });

    itUnless(
      needs.posixNames,
      "reads a renamecopy once, at whichever step it gets there",
      async () => {
        for (const step of [0, 1, 2]) {
          using dir = scratch();
          const path = dir.file("log", "1\n");
          age(path, 10);
          await using follower = watch(path);
          fs.renameSync(path, `${path}.2`);
          dir.file("log.tmp", "2\n2b\n");
          add(path, "3");
          if (step > 0) dir.file("log.1", step > 1 ? "2\n2b\n" : "2\n");
          await follower.gets("1", "2");
          dir.file("log.1", "2\n2b\n");
          fs.unlinkSync(`${path}.tmp`);
          await follower.gets("2b", "3");
          assertEquals(follower.gaps, []);
        }
      },
    );

    it("reads files that are alike, each once", async () => {
      using dir = scratch();
      using _ = waits({ rotation: 10 });
      const path = dir.file("log", "same\n");
      await using follower = watch(path);
      fs.renameSync(path, `${path}.2`);
      dir.file("log.1", "same\n");
      add(path, "same", "end");
      await follower.gets("same", "same", "same", "end");
    });

    it("takes no stale or foreign file for a rotated one", async () => {
      using dir = scratch();
      age(dir.file("log-20200101", "stale\n"), 100);
      const path = dir.file("log", "a\n");
      age(path, 10);
      await using follower = watch(path);
      dir.file("log.20250101", "a\n");
      dir.file("log.tmp", "foreign\n");
      fs.renameSync(path, `${path}.1`);
      add(path, "b");
      await follower.gets("a", "b");
    });

    it("finds rotated names in another spelling, where that is the same file", async () => {
      using dir = scratch();
      const path = dir.file("log", "a\n");
      await using follower = watch(path);
      fs.renameSync(path, `${path}.2`);
      add(`${path}.1`, "b");
      add(path, "c");
      using _ = override((real) => ({
        siblings: (place) =>
          real.siblings(place).map((name) => name.toUpperCase()),
      }));
      await follower.gets("a", "b", "c");
    });

    it("takes a file that is compressed after it began for old", async () => {
      using dir = scratch();
      dir.file("log.1", "old\n");
      const path = dir.file("log", "");
      await using follower = watch(path);
      fs.renameSync(`${path}.1`, `${path}.2`);
      compress(`${path}.2`);
      fs.utimesSync(`${path}.2.gz`, new Date(), new Date(Date.now() + 1000));
      add(path, "a");
      await follower.gets("a");
    });

    it("gives a late writer's lines, before those it writes to the new file", async () => {
      using dir = scratch();
      const path = dir.file("log", "a\n");
      await using follower = watch(path);
      fs.renameSync(path, `${path}.1`);
      add(path, "b");
      await follower.gets("a", "b");
      await blocksUntil(follower.gets("late"), () => add(`${path}.1`, "late"));
      add(path, "c");
      add(`${path}.1`, "later");
      await follower.gets("later", "c");
    });

    it("closes a quiet rotated file, and still sees it grow", async () => {
      using dir = scratch();
      using _ = waits({ lateWriter: 10 });
      using descriptors = countDescriptors();
      const path = dir.file("log", "a\n");
      await using follower = watch(path);
      fs.renameSync(path, `${path}.1`);
      add(path, "b");
      await follower.gets("a", "b");
      await blocksUntil(follower.gets("late"), async () => {
        await until(() => descriptors.open === 1);
        add(`${path}.1`, "late");
      });
    });

    it("keeps few files open, however fast they rotate", async () => {
      using dir = scratch();
      using descriptors = countDescriptors();
      const path = dir.file("log", "first\n"), texts = numbered("file", 20);
      await using follower = watch(path);
      fs.renameSync(path, `${path}.21`);
      texts.forEach((text, i) => add(`${path}.${20 - i}`, text));
      await follower.gets("first", ...texts);
      assert(descriptors.open <= 4);
    });

    itUnless(
      needs.posixNames,
      "closes a deleted file, and reads the next without a gap",
      async () => {
        using dir = scratch();
        using _ = waits({ lateWriter: 10, attention: FOREVER });
        using descriptors = countDescriptors();
        const path = dir.file("log", "a\n");
        await using follower = watch(path);
        await follower.gets("a");
        await blocksUntil(follower.gets("b"), async () => {
          await new Promise((resolve) => setTimeout(resolve, 20));
          fs.unlinkSync(path);
          await until(() => descriptors.open === 0);
          add(path, "b");
        });
        assertEquals(follower.gaps, []);
      },
    );

    itUnless(
      needs.posix,
      "reads each dated target of a link that was switched twice",
      async () => {
        using dir = scratch();
        const path = dir.file("current");
        const turn = (day: number) => {
          fs.symlinkSync(
            dir.file(`app-2025-01-0${day}.log`, `${day}\n`),
            `${path}.new`,
          );
          fs.renameSync(`${path}.new`, path);
        };
        turn(1);
        turn(2);
        await using follower = watch(path);
        turn(3);
        turn(4);
        await follower.gets("2", "3", "4");
        await blocksUntil(follower.gets("5"), () => turn(5));
        assertEquals(follower.gaps, []);
      },
    );

    it("reports a truncation with no copy, and rotations that it cannot see", async () => {
      using dir = scratch();
      using elsewhere = scratch();
      const path = dir.file("log", "a\n");
      await using follower = watch(path);
      await follower.gets("a");
      dir.file("log", "b\n");
      await follower.gets("b");
      for (const text of ["lost", "c"]) {
        fs.renameSync(path, elsewhere.file(text));
        add(path, text);
      }
      await follower.gets("c");
      assertEquals(follower.gaps, ["truncated", "missing"]);
    });
  });
}

describe("follow", () => {
  it("puts a late writer's bytes between two lines", async () => {
    using dir = scratch();
    const path = dir.file("log", "a\n");
    await using follower = bytes(path);
    fs.renameSync(path, `${path}.1`);
    dir.file("log", "b\nha");
    await follower.gets("a", "b");
    add(`${path}.1`, "late");
    add(path, "lf", "c");
    await follower.gets("half", "late", "c");
  });
});
