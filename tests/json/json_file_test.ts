import { Buffer } from "node:buffer";
import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { KEEP, lock, readJson, updateJson } from "../../mod.ts";
import { crowd, start } from "../support/child.ts";
import { readText, scratch } from "../support/files.ts";
import { rounds } from "../support/platform.ts";
import { runtimeFor } from "../support/runtimes.ts";
import { trace } from "../support/seam.ts";
import { assertCode, blocksUntil } from "../support/waiting.ts";

const same = <T>(value: T) => value;

describe("readJson and updateJson", () => {
  it("take a copy of initial for a missing or blank file", async () => {
    using dir = scratch();
    const initial = { list: [] as number[] };
    for (const content of [undefined, "", "\ufeff \r\n"]) {
      const path = dir.file(`${content?.length}`, content);
      (await readJson(path, { initial })).list.push(7);
      const value = await updateJson(path, (s) => (s.list.push(1), s), {
        initial,
      });
      assertEquals([value, await readJson(path)], [{ list: [1] }, {
        list: [1],
      }]);
    }
    assertEquals(initial, { list: [] });
  });

  it("fail on a missing or blank file without initial", async () => {
    using dir = scratch();
    for (const call of [readJson, (path: string) => updateJson(path, same)]) {
      await assertCode(call(dir.file("missing")), "ENOENT");
      await assertRejects(
        () => call(dir.file("a", "\n")),
        SyntaxError,
        "blank",
      );
    }
    assertEquals(dir.names(), ["a"]);
  });

  it("take null, false and 0 for values", async () => {
    using dir = scratch();
    for (const value of [null, false, 0, ""]) {
      const path = dir.file("file", JSON.stringify(value));
      assertEquals(await readJson<unknown>(path, { initial: 1 }), value);
      assertEquals(await readJson(dir.file("no"), { initial: value }), value);
    }
  });

  it("never take a file that they cannot read for initial", async () => {
    using dir = scratch();
    const CASES = [['{"a": 1,', SyntaxError], [
      "[9007199254740993]",
      RangeError,
    ]];
    for (const [text, type] of CASES as [string, ErrorConstructor][]) {
      const path = dir.file("file", text), words = `"${path}": at line 1`;
      const options = { initial: {} };
      await assertRejects(() => readJson(path, options), type, words);
      await assertRejects(
        () => updateJson(path, () => 1, options),
        type,
        words,
      );
      assertEquals(readText(path), text);
    }
    await assertCode(readJson(dir.root, { initial: 1 }), "EISDIR");
  });

  it("wait for a lock", async () => {
    using dir = scratch();
    const path = dir.file("file", "1"), held = await lock(path);
    await assertCode(readJson(path, { timeout: 0 }), "ERR_LOCK_TIMEOUT");
    assertEquals(await blocksUntil(readJson(path), held.release), 1);
  });
});

describe("updateJson", () => {
  it("keeps a file as Notepad saved it", async () => {
    using dir = scratch();
    const saved = (n: number) =>
      Buffer.from(`\ufeff{\r\n\t"é": ${n}\r\n}`, "utf16le");
    const path = dir.file("file", saved(1));
    await updateJson<{ é: number }>(path, ({ é }) => ({ é: é + 1 }));
    assert(fs.readFileSync(path).equals(saved(2)));
  });

  it("writes nothing for the same value, or for KEEP", async () => {
    using dir = scratch();
    const path = dir.file("file", '{ "a" :1.0}'), initial = { a: 1 };
    using seam = trace(/^(write|sync|rename)/);
    assertEquals(await updateJson(path, () => ({ a: 1 })), { a: 1 });
    for (const name of [path, dir.file("missing")]) {
      assertEquals(
        await updateJson(name, (s) => (s.a++, KEEP), { initial }),
        { a: 1 },
      );
    }
    // An earlier write may have left the value unsynced.
    assertEquals(seam.calls, ["sync", "syncName", "sync", "syncName"]);
    assertEquals(dir.names(), ["file"]);
  });

  it("resolves with the sign of a zero that the file keeps", async () => {
    using dir = scratch();
    const path = dir.file("file", "[-0.0]");
    const signOf = async (change: (list: number[]) => number[]) =>
      1 / (await updateJson(path, change))[0];
    assertEquals(await signOf(same), -Infinity);
    assertEquals(await signOf((list) => [...list, 1]), -Infinity);
    assertEquals(readText(path), "[-0.0,1]");
  });

  it("creates a missing file even with initial unchanged", async () => {
    using dir = scratch();
    await updateJson(dir.file(), same, { initial: { a: 1 } });
    assertEquals(readText(dir.file()), '{\n  "a": 1\n}\n');
  });

  it("resolves with what the file holds, not with the result", async () => {
    using dir = scratch();
    const shared = { n: 1 };
    const result = {
      at: new Date(0),
      gone: undefined,
      twice: [shared, shared],
    };
    assertEquals(
      await updateJson(dir.file("file", "0"), () => result as unknown),
      {
        at: "1970-01-01T00:00:00.000Z",
        twice: [shared, shared],
      },
    );
  });

  it("refuses a result that JSON cannot hold, and says where", async () => {
    using dir = scratch();
    const path = dir.file("file", "1"), circle: unknown[] = [];
    circle.push({ back: circle });
    const CASES: [unknown, string][] = [
      [undefined, "is undefined, which JSON cannot hold; return the new value"],
      [() => {}, "is a function"],
      [{ a: { b: 1 }, c: [0, NaN] }, "has NaN at c.1,"],
      [[-Infinity], "has -Infinity at 0,"],
      [[undefined], "has undefined at 0,"],
      [{ id: 1n }, "has a bigint at id,"],
      [{ a: KEEP }, "has a symbol at a,"],
      [{ a: new Map([[1, 2]]) }, "has an instance of Map at a,"],
      [{ a: Promise.resolve() }, "has an instance of Promise at a,"],
      [{ a: new Date(NaN) }, "has an invalid Date at a,"],
      [circle, "has a circular reference at 0.back,"],
    ];
    for (const [result, words] of CASES) {
      await assertRejects(
        () => updateJson(path, () => result),
        TypeError,
        `Cannot update "${path}": the result ${words}`,
      );
    }
    await assertRejects(
      () => updateJson(path, same, { initial: new Set() }),
      TypeError,
      "initial is an instance of Set",
    );
    assertEquals(readText(path), "1");
  });

  it(`loses none of ${rounds(200)} calls in each of 8 processes`, async () => {
    using dir = scratch();
    const path = dir.file();
    await using group = crowd(
      8,
      (i) => start(runtimeFor(i), "everyday.count", path, rounds(200), i >= 6),
    );
    await group.go();
    const seen = await Promise.all(group.children.map((child) => child.next()));
    await group.succeed();
    assertEquals(new Set(seen.flat()).size, 8 * rounds(200));
    assertEquals([await readJson(path), dir.names()], [8 * rounds(200), [
      "file",
    ]]);
  });
});
