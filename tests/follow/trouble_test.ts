import fs from "node:fs";
import {
  assert,
  assertEquals,
  assertMatch,
  assertStrictEquals,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { follow, followLines } from "../../mod.ts";
import { Changes } from "../../src/follow/changes.ts";
import { filePathOf } from "../../src/sys/file_path.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { collectWarnings } from "../log/support.ts";
import { scratch } from "../support/files.ts";
import { collect, collectUntil } from "../support/garbage.ts";
import { itUnless, needs } from "../support/platform.ts";
import {
  countDescriptors,
  intercept,
  oneIdForEmptyFiles,
  override,
} from "../support/seam.ts";
import {
  assertCode,
  blocksUntil,
  failureOf,
  isPending,
  turns,
  until,
} from "../support/waiting.ts";
import { span, WindowsModel } from "../sys/model.ts";
import {
  add,
  age,
  checkpointAfter,
  compress,
  FOLLOWERS,
  lines,
  waits,
} from "./support.ts";

describe("a follower in trouble", () => {
  for (const code of ["EIO", "ESTALE"]) {
    it(`gives every line once, whichever call fails with ${code}`, async () => {
      let calls = Infinity;
      for (let failing = 1; failing <= calls; failing++) {
        using dir = scratch();
        const path = dir.file("log", "a\nb\n");
        const after = await checkpointAfter(path, "a");
        fs.renameSync(path, `${path}.2`);
        compress(dir.file("log.1", "c\n"));
        add(path, "d");
        using descriptors = countDescriptors();
        calls = 0;
        using _ = intercept((name, _args, proceed) => {
          if (
            ["close", "fileSystem", "workingDirectory"].includes(name) ||
            ++calls !== failing
          ) return proceed();
          throw systemError(code, name, path);
        });
        await using follower = lines(path, { after });
        await follower.gets("b", "c", "d");
        assertEquals(follower.gaps, [], `call ${failing}`);
        await follower.reader.cancel();
        await until(() => descriptors.open === 0);
      }
      assert(calls > 20);
    });
  }

  for (const [name, watch] of Object.entries(FOLLOWERS)) {
    it(`${name} outlasts a new file that it may not open, and warns once`, async () => {
      using dir = scratch();
      using warnings = collectWarnings();
      using _ = waits({ trouble: 10 });
      const path = dir.file("log", "a\n");
      await using follower = watch(path);
      fs.renameSync(path, `${path}.1`);
      add(path, "b");
      let refusals = 0;
      const denial = override(() => ({
        open() {
          refusals++;
          throw systemError("EACCES", "open", path);
        },
      }));
      await blocksUntil(follower.gets("a", "late", "b"), async () => {
        using _ = denial;
        await until(() => warnings.messages.length > 0);
        add(`${path}.1`, "late");
        const seen = refusals;
        await until(() => refusals > seen + 1);
      });
      assertEquals(warnings.messages.length, 1);
      assertMatch(warnings.messages[0], /EACCES.*keeps trying/);
    });

    itUnless(
      needs.posix,
      `${name} loses no line of a file that is renamed while locked, on Windows`,
      async () => {
        using dir = scratch();
        using _ = waits({ rotation: 0, lateWriter: 0 });
        using windows = new WindowsModel().install();
        const path = dir.file("log", "a\n");
        using writer = windows.foreign(path);
        await using follower = watch(path);
        await follower.gets("a");
        windows.raw.lock(writer.handle, span(2, 100), "exclusive");
        add(path, "b");
        fs.renameSync(path, `${path}.1`);
        add(path, "c");
        let reads = 0;
        windows.before = (name) => {
          if (name === "read" && ++reads === 5) writer.locks.all = [];
        };
        await follower.gets("b", "c");
        assertEquals(follower.gaps, []);
      },
    );
  }

  it("gives no line twice where a file's id changes at its first write", async () => {
    using dir = scratch();
    using _ = oneIdForEmptyFiles();
    const path = dir.file("log", "");
    await using follower = lines(path);
    for (const text of ["a", "b", "c"]) {
      await blocksUntil(follower.gets(text), () => add(path, text));
      fs.renameSync(path, `${path}-2025010${text.charCodeAt(0) - 96}`);
      dir.file("log", "");
    }
    await blocksUntil(follower.gets("d"), () => add(path, "d"));
    assertEquals(follower.gaps, []);
  });

  it("does not take an old empty file for its own, where they share an id", async () => {
    using dir = scratch();
    using _ = oneIdForEmptyFiles();
    age(dir.file("log-20250101", ""), 30);
    age(dir.file("log-20250102", "old\n"), 20);
    const path = dir.file("log", "");
    age(path, 10);
    await using follower = lines(path);
    await blocksUntil(follower.gets("new"), () => {
      fs.renameSync(path, `${path}-20250103`);
      add(path, "new");
    });
    assertEquals(follower.gaps, []);
  });

  itUnless(
    needs.posix,
    "goes on from the new file when a server has forgotten the old",
    async () => {
      using dir = scratch();
      const path = dir.file("log", "a\n");
      await using follower = lines(path);
      await follower.gets("a");
      let stale: object | undefined;
      using _ = override((real) => ({
        fstat(file) {
          if ((stale ??= file) !== file) return real.fstat(file);
          throw systemError("ESTALE", "fstat", path);
        },
      }));
      fs.renameSync(dir.file("new", "b\n"), path);
      await follower.gets("b");
      assertEquals(follower.gaps.length, 1);
    },
  );

  it("fails if the log cannot be opened from the outset, but not at once", async () => {
    using dir = scratch();
    const path = dir.file("log", "a\n");
    let refusals = 1;
    using _denial = override((real) => ({
      open(...args) {
        if (refusals-- <= 0) return real.open(...args);
        throw systemError("EACCES", "open", path);
      },
    }));
    await checkpointAfter(path, "a");
    using _ = waits({ rotation: 10 });
    refusals = Infinity;
    await assertCode(lines(path).reader.read(), "EACCES");
  });

  it("warns of a gap if nobody listens, and fails with an onGap that throws", async () => {
    using dir = scratch();
    using warnings = collectWarnings();
    const path = dir.file("log", "a\n"),
      reader = follow(path, { from: 9 }).getReader();
    await reader.read();
    await reader.cancel();
    assertEquals(warnings.messages.length, 1);
    assertMatch(warnings.messages[0], /log" may have been missed/);
    const error = systemError("EIO", "write", "elsewhere");
    const strict = follow(path, {
      from: 9,
      onGap: () => Promise.reject(error),
    });
    assertStrictEquals(await failureOf(strict.getReader().read()), error);
  });
});

describe("a follower that is dropped", () => {
  for (const make of [follow, followLines]) {
    it(`is closed when it is collected, though its signal lives: ${make.name}`, async () => {
      using dir = scratch();
      using descriptors = countDescriptors();
      const path = dir.file("log", "a\n"), stop = new AbortController();
      const use = async () => {
        make(path);
        await make(path, { signal: stop.signal }).getReader().read();
        assertEquals(descriptors.open, 2);
      };
      await use();
      await collectUntil(() => descriptors.open === 0);
      stop.abort();
    });

    it(`is not while a read is pending: ${make.name}`, async () => {
      using dir = scratch();
      const path = dir.file("log", ""), stop = new AbortController();
      const reads = [0, 1].map((i) =>
        make(`${path}${i || ""}`, { signal: stop.signal }).getReader().read()
      );
      await collect();
      add(path, "a");
      assert((await reads[0]).value);
      stop.abort("stop");
      assertStrictEquals(await failureOf(reads[1]), "stop");
    });
  }
});

describe("a follower's neighbours", () => {
  for (const state of ["there", "missing"]) {
    it(`do not wake it while its file is ${state}`, async () => {
      using dir = scratch();
      const path = dir.file("log", state === "there" ? "" : undefined);
      const id = state === "there" ? "id" : undefined;
      const changes = new Changes(3_600_000), file = filePathOf(path);
      await changes.next(file, id);
      const next = changes.next(file, id);
      for (let i = 0; i < 100; i++) {
        dir.file(`other${i % 3}`, `${i}`);
        await turns();
      }
      assert(await isPending(next));
      if (id) add(path, "a");
      else changes.close();
      await next;
      changes.close();
    });
  }
});
