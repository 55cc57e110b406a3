import fs from "node:fs";
import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { createOnce, open, update } from "../../mod.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { readText, RW, scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { intercept, override, trace } from "../support/seam.ts";
import { assertCode, blocksUntil, failureOf } from "../support/waiting.ts";
import {
  itStaged,
  latch,
  pausedUpdate,
  REPLACERS,
  writeAtomic,
} from "./support.ts";

const reason = new Error("given up");
const isLink = (path: string) => fs.lstatSync(path).isSymbolicLink();

for (const [name, replace] of REPLACERS) {
  describe(`a replace by ${name}`, () => {
    itStaged("writes, syncs, renames and syncs the directory", async (dir) => {
      for (const durable of [true, false]) {
        using steps = trace(/^(write|sync|rename|syncName)$/);
        await replace(dir.file("file", "old"), "new", { durable });
        const all = ["write", "sync", "rename", "syncName"];
        // A change of attributes, such as a security label, adds a sync.
        assertEquals(
          [...new Set(steps.calls)],
          all.filter((step) => durable || !step.startsWith("sync")),
        );
      }
    });

    itUnless(
      needs.unnamed,
      "syncs after the link, and a large file before it too",
      async () => {
        using dir = scratch();
        using steps = trace(/^(sync|unnamed.link|rename)$/);
        const named = ["unnamed.link", "sync", "rename"];
        await replace(dir.file("file", "old"), "new");
        assertEquals(steps.calls.splice(0), named);
        await replace(dir.file("file"), "x".repeat(2 ** 20));
        assertEquals(steps.calls, ["sync", ...named]);
      },
    );

    itStaged("is undone by an abort just before its rename", async (dir) => {
      const path = dir.file("file", "old"), controller = new AbortController();
      let synced = false;
      using _ = intercept((name, _args, proceed) => {
        if (name === "syncAsync") synced = true;
        if (name === "lock" && synced) controller.abort("stop");
        return proceed();
      });
      const { signal } = controller;
      assertEquals<unknown>(
        await failureOf(replace(path, "new", { signal })),
        "stop",
      );
      assertEquals([readText(path), dir.names()], ["old", ["file"]]);
    });

    itStaged(
      "keeps the new file locked until its name is on disk",
      async (dir) => {
        const path = dir.file("file", "old"), gate = latch();
        using _ = override((real) => ({
          syncNameAsync: (filePath) =>
            gate.pass().then(() => real.syncNameAsync(filePath)),
        }));
        const replacing = replace(path, "new");
        await gate.entered;
        await using file = await open(path, RW);
        await blocksUntil(file.write(3, "er"), gate.open);
        await replacing;
        assertEquals(readText(path), "newer");
      },
    );

    itStaged(
      "obeys its signal until the rename, and no longer",
      async (dir) => {
        for (const step of ["syncAsync", "syncNameAsync"]) {
          const path = dir.file("file", "old");
          const controller = new AbortController();
          using _ = intercept((name, _args, proceed) => {
            if (name === step) controller.abort(reason);
            return proceed();
          });
          const replacing = replace(path, "new", { signal: controller.signal });
          if (step === "syncAsync") {
            assertStrictEquals(await failureOf(replacing), reason);
          } else await replacing;
          assertEquals([readText(path), dir.names()], [
            step === "syncAsync" ? "old" : "new",
            ["file"],
          ]);
        }
      },
    );

    itStaged(
      "keeps the old content if the write, sync or rename fails",
      async (dir) => {
        const path = dir.file("file", "old");
        for (const step of ["write", "syncAsync", "rename"]) {
          const error = systemError("EIO", step, path);
          using _ = override(() => ({
            [step]() {
              throw error;
            },
          }));
          assertStrictEquals(await failureOf(replace(path, "new")), error);
          assertEquals([readText(path), dir.names()], ["old", ["file"]]);
        }
      },
    );

    itStaged("takes the longest name, and odd ones", async (dir) => {
      const names = ["x".repeat(255), "語".repeat(85), "- a\n*\\%20"];
      for (const name of names) {
        await replace(dir.file(name, "old"), "new");
        assertEquals(readText(dir.file(name)), "new");
      }
      await assertCode(
        replace(dir.file("x".repeat(256)), "new"),
        "ENAMETOOLONG",
      );
      assertEquals(dir.names().length, names.length);
    }, needs.posix);

    itStaged(
      "follows a chain of links through a linked directory",
      async (dir) => {
        fs.mkdirSync(dir.file("a/b"), { recursive: true });
        const target = dir.file("a/target", "old"),
          decoy = dir.file("target", "decoy");
        fs.symlinkSync("a/b", dir.file("shortcut"));
        fs.symlinkSync("../target", dir.file("a/b/link"));
        fs.symlinkSync(dir.file("shortcut/link"), dir.file());
        await replace(dir.file(), "new");
        assertEquals([readText(target), readText(decoy)], ["new", "decoy"]);
        assert(isLink(dir.file()) && isLink(dir.file("a/b/link")));
        fs.symlinkSync("loop", dir.file("loop"));
        await assertCode(replace(dir.file("loop"), "new"), "ELOOP");
      },
      needs.posix,
    );

    itStaged(
      "follows a link that took the file's place during the wait",
      async (dir) => {
        const path = dir.file("file", "old"), other = dir.file("other", "old");
        const holder = await open(path, { ...RW, lock: "exclusive" });
        await blocksUntil(replace(path, "new", { durable: false }), () => {
          fs.unlinkSync(path);
          fs.symlinkSync("other", path);
          return holder.close();
        });
        assertEquals([isLink(path), readText(other)], [true, "new"]);
      },
      needs.posix,
    );

    itStaged(
      "leaves the old content to other hard links and open handles",
      async (dir) => {
        const path = dir.file("file", "old");
        fs.linkSync(path, dir.file("twin"));
        await using file = await open(path, RW);
        await replace(path, "newer");
        assertEquals([
          readText(path),
          readText(dir.file("twin")),
          await file.size(),
        ], ["newer", "old", 3]);
      },
    );
  });
}

describe("a link", () => {
  itStaged("that dangles gets its target created", async (dir) => {
    fs.symlinkSync("target", dir.file());
    for (
      const create of [
        () => writeAtomic(dir.file(), "new"),
        () => update(dir.file(), () => "new"),
        () => createOnce(dir.file(), (out) => out.write("new")),
      ]
    ) {
      await create();
      assertEquals([isLink(dir.file()), readText(dir.file("target"))], [
        true,
        "new",
      ]);
      fs.unlinkSync(dir.file("target"));
    }
  }, needs.posix);

  for (const old of ["old", undefined]) {
    itStaged(
      `that moves on from ${
        old ? "a" : "a missing"
      } file takes a waiting update along`,
      async (dir) => {
        const first = dir.file("first", old), second = dir.file("second", old);
        fs.symlinkSync("first", dir.file());
        const finish = await pausedUpdate(`${dir.root}/./first`, "held");
        await blocksUntil(update(dir.file(), () => "new"), () => {
          fs.unlinkSync(dir.file());
          fs.symlinkSync("second", dir.file());
          return finish();
        });
        assertEquals([readText(first), readText(second)], ["held", "new"]);
      },
      needs.posix,
    );
  }

  itStaged("to a file without a name fails", async (dir) => {
    const fd = fs.openSync(dir.file("file", "old"), "r");
    try {
      fs.unlinkSync(dir.file());
      await assertCode(update(`/proc/self/fd/${fd}`, () => "new"), "ENOENT");
      assertEquals(dir.names(), []);
    } finally {
      fs.closeSync(fd);
    }
  }, needs.linux);
});
