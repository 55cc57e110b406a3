import fs from "node:fs";
import { dirname, relative, sep } from "node:path";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  createOnce,
  createTemp,
  lock,
  lockSync,
  open,
  openSync,
  openWritable,
  update,
  updateJson,
  writeFile,
  writeFileSync,
} from "../../mod.ts";
import type { FilePath } from "../../src/sys/system.ts";
import { scratch } from "../support/files.ts";
import { intercept } from "../support/seam.ts";
import { assertCode, failureOf } from "../support/waiting.ts";
import { itUnless, needs } from "../support/platform.ts";

interface Options {
  createParents?: boolean;
  durable?: boolean;
  signal?: AbortSignal;
}
type Call = (path: string, options: Options) => unknown;

const NEW = { write: true, create: true };
const writable = (more: object): Call => async (path, options) =>
  await (await openWritable(path, { ...more, ...options })).close();

const DURABLE: Record<string, Call> = {
  open: async (path, options) =>
    await (await open(path, { ...NEW, ...options })).close(),
  openSync: (path, options) =>
    openSync(path, { ...NEW, lock: "exclusive", ...options }).closeSync(),
  openWritable: writable({}),
  "an atomic openWritable": writable({ atomic: true }),
  update: (path, options) => update(path, () => "", options),
  updateJson: (path, options) =>
    updateJson(path, () => 1, { initial: 0, ...options }),
  createOnce: (path, options) => createOnce(path, () => {}, options),
  writeFile: (path, options) => writeFile(path, "", options),
  "writeFile of a Blob": (path, options) =>
    writeFile(path, new Blob([]), options),
  "writeFileSync with createNew": (path, options) =>
    writeFileSync(path, "", { createNew: true, ...options }),
};
const VOLATILE: Record<string, Call> = {
  lock: async (path, options) => (await lock(path, options)).release(),
  lockSync: (path, options) => lockSync(path, options).release(),
};

/** The directories made and the names synced, in order. */
function record(root: string) {
  const events: string[] = [];
  const undo = intercept((name, [subject], proceed) => {
    const [, verb] = name.match(/^(make|sync)(?:Directory|Name)/) ?? [];
    if (!verb) return proceed();
    const path = relative(root, (subject as FilePath).absolute);
    events.push(`${verb} ${path.replaceAll(sep, "/") || "."}`);
    return proceed();
  });
  return { events, ...undo };
}

describe("createParents", () => {
  for (const [name, call] of Object.entries({ ...DURABLE, ...VOLATILE })) {
    it(`makes the directories for ${name}, as durable as the file`, async () => {
      using dir = scratch();
      const path = dir.file("a/b/file"), createParents = true;
      const run = async (path: string, options: Options) =>
        await call(path, options);
      const { message } = await assertCode(run(path, {}), "ENOENT");
      assertMatch(message, /directory is missing.*createParents/);
      const signal = AbortSignal.abort();
      await failureOf(run(path, { createParents, signal }));
      assertEquals(dir.names(), []);

      using seam = record(dir.root);
      await run(path, { createParents });
      assert(fs.statSync(path).isFile());
      assertEquals(
        seam.events.splice(0).join(", "),
        name in VOLATILE
          ? "make a, make a/b"
          : "sync ., make a, sync a, make a/b, sync a/b, sync a/b/file",
      );
      await run(dir.file("c/file"), { createParents, durable: false });
      assertEquals(seam.events, ["make c"]);
    });
  }

  itUnless(
    needs.posix,
    "makes the directories behind a dangling link",
    async () => {
      for (const call of Object.values(DURABLE).slice(0, -1)) {
        using dir = scratch();
        fs.symlinkSync("a/b/file", dir.file("link"));
        await call(dir.file("link"), { createParents: true, durable: false });
        assertEquals(fs.readdirSync(dir.file("a/b")), ["file"]);
      }
    },
  );

  it("makes the directory of a temporary file", async () => {
    using dir = scratch();
    const options = { dir: dir.file("a/b"), createParents: true };
    await using file = await createTemp(options);
    assertEquals(dirname(file.path), options.dir);
  });

  it("syncs a directory that a rival has just made", async () => {
    using dir = scratch();
    using _ = intercept((name, [subject], proceed) => {
      if (name === "makeDirectory") {
        fs.mkdirSync((subject as FilePath).absolute);
      }
      return proceed();
    });
    using seam = record(dir.root);
    await writeFile(dir.file("a/file"), "", { createParents: true });
    assert(seam.events.includes("sync a"));
  });

  it("fails under a file, and where nothing would be created", async () => {
    using dir = scratch();
    const options = { createParents: true };
    dir.file("a", "");
    await assertCode(writeFile(dir.file("a/b/file"), "", options), "ENOTDIR");
    await assertRejects(
      () => open(dir.file("b/file"), { write: true, ...options }),
      TypeError,
      "createParents needs create",
    );
    assertEquals(dir.names(), ["a"]);
  });
});
