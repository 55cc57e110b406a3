import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { blocksUntil, until } from "../support/waiting.ts";
import { add, age, compress, FOLLOWERS, waits } from "./support.ts";
import { countDescriptors } from "../support/seam.ts";

for (const [name, watch] of Object.entries(FOLLOWERS)) {
  describe(`${name}, when a file grows and goes between two looks`, () => {
    for (const rest of ["", "??"]) {
      itUnless(
        needs.posixNames,
        `reads from the gzip what was shredded to ${rest.length} bytes`,
        async () => {
          using dir = scratch();
          using _ = waits({ lateWriter: 0 });
          const path = dir.file("log", "a\n");
          age(path, 60);
          await using follower = watch(path);
          await follower.gets("a");
          add(path, "b");
          const original = fs.openSync(path, "r+");
          fs.renameSync(path, `${path}.1`);
          compress(`${path}.1`);
          fs.ftruncateSync(original);
          fs.writeSync(original, rest);
          fs.closeSync(original);
          add(path, "c");
          await follower.gets("b", "c");
          assertEquals(follower.gaps, []);
        },
      );
    }

    for (const packs of [false, true]) {
      const fate = packs ? "gzipped" : "renamed";
      it(`gives late lines of a closed file that was ${fate} before it looked`, async () => {
        using dir = scratch();
        using _ = waits({ lateWriter: 0 });
        using descriptors = countDescriptors();
        const path = dir.file("log", "a\n");
        age(path, 60);
        await using follower = watch(path);
        fs.renameSync(path, `${path}.1`);
        add(path, "b");
        await follower.gets("a", "b");
        await blocksUntil(follower.gets("late", "c"), async () => {
          await until(() => descriptors.open === 1);
          add(`${path}.1`, "late");
          age(`${path}.1`, 30);
          fs.renameSync(`${path}.1`, `${path}.2`);
          if (packs) compress(`${path}.2`);
          fs.renameSync(path, `${path}.1`);
          add(path, "c");
        });
        assertEquals(follower.gaps, []);
      });
    }
  });
}
