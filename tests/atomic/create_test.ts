import fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname } from "node:path";
import { pathToFileURL } from "node:url";
import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStrictEquals,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  createOnce,
  createTemp,
  FileClosedError,
  type FileWritable,
  LockTimeoutError,
} from "../../mod.ts";
import { decode, readText, scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { trace } from "../support/seam.ts";
import { assertCode, blocksUntil, failureOf } from "../support/waiting.ts";
import { itStaged, latch } from "./support.ts";

type Producer = (out: FileWritable) => unknown;

const reason = new Error("given up");
const never = () => Promise.reject(new Error("the producer must not run"));
const writeNew: Producer = (out) => out.write("new");

describe("createOnce", () => {
  const GOOD: Record<string, Producer> = {
    "writes": writeNew,
    "does not await its write": (out) => void out.write("new"),
    "pipes": (out) => new Blob(["new"]).stream().pipeTo(out),
    "keeps a writer": (out) => out.getWriter().write("new"),
    "does not await its writer's close"(out) {
      const writer = out.getWriter();
      writer.write("new");
      writer.close();
    },
    async "closes and disposes"(out) {
      await using _ = out;
      await out.write("new");
      await out.close();
    },
  };
  for (const [name, produce] of Object.entries(GOOD)) {
    itStaged(`publishes once if the producer ${name}`, async (dir) => {
      assertEquals(await createOnce(dir.file(), produce), true);
      assertEquals(await createOnce(dir.file(), never), false);
      assertEquals([readText(dir.file()), dir.names()], ["new", ["file"]]);
    });
  }

  const broken = () => new ReadableStream({ pull: (c) => c.error(reason) });
  const BAD: Record<
    string,
    [Producer, Error | (new (...args: never[]) => Error)]
  > = {
    "throws": [() => Promise.reject(reason), reason],
    "throws after closing": [
      (out) => out.close().then(() => Promise.reject(reason)),
      reason,
    ],
    "aborts": [(out) => out.abort(reason), reason],
    "hides a broken pipe": [
      (out) => broken().pipeTo(out).catch(() => {}),
      reason,
    ],
    "hides a bad chunk": [
      (out) => out.write(7 as never).catch(() => out.close()).catch(() => {}),
      TypeError,
    ],
    "disposes without closing": [
      (out) => out[Symbol.asyncDispose](),
      FileClosedError,
    ],
  };
  for (const [name, [fail, expected]] of Object.entries(BAD)) {
    itStaged(`hands over to a waiter if the producer ${name}`, async (dir) => {
      const first = failureOf(
        createOnce(
          dir.file(),
          (out) => out.write("half").then(() => fail(out)),
        ),
      );
      assertEquals(await createOnce(dir.file(), writeNew), true);
      const error = await first;
      assert(
        typeof expected === "function"
          ? error instanceof expected
          : error === expected,
        `${error}`,
      );
      assertEquals([readText(dir.file()), dir.names()], ["new", ["file"]]);
    });
  }

  itStaged(
    "shows nothing, and keeps others waiting, until the producer resolves",
    async (dir) => {
      const path = dir.file(), gate = latch();
      const first = createOnce(path, (out) => out.close().then(gate.pass));
      await gate.entered;
      assert(!fs.existsSync(path));
      const names = [path, `${dir.root}/./file`];
      for (const name of names) {
        await assertRejects(
          () => createOnce(name, never, { timeout: 10 }),
          LockTimeoutError,
        );
      }
      const all = Promise.all([
        first,
        ...names.map((name) => createOnce(name, never)),
      ]);
      assertEquals(await blocksUntil(all, gate.open), [true, false, false]);
    },
  );

  itStaged(
    "abandons a producer that hangs, and refuses its late writes",
    async (dir) => {
      const controller = new AbortController();
      const started = Promise.withResolvers<FileWritable>();
      const hung = createOnce(
        dir.file(),
        (out) => new Promise(() => started.resolve(out)),
        { signal: controller.signal },
      );
      const out = await started.promise;
      controller.abort(reason);
      assertStrictEquals(await failureOf(hung), reason);
      assertStrictEquals(await failureOf(out.write("late")), reason);
      assertEquals(dir.names(), []);
    },
  );

  itStaged("nests on other names in the same directory", async (dir) => {
    const build = (n: number): Promise<boolean> =>
      createOnce(dir.file(`${n}`), async (out) => {
        if (n > 0) await build(n - 1);
        await out.write(`${n > 0 ? readText(dir.file(`${n - 1}`)) : ""}${n}`);
      }, { timeout: 0 });
    await build(4);
    assertEquals(readText(dir.file("4")), "01234");
  });

  itStaged(
    "yields to a file that another program creates meanwhile",
    async (dir) => {
      assertEquals(
        await createOnce(dir.file(), () => dir.file("file", "theirs")),
        false,
      );
      assertEquals([readText(dir.file()), dir.names()], ["theirs", ["file"]]);
    },
  );

  itStaged("does not take a new dangling link for the file", async (dir) => {
    const made = await createOnce(dir.file(), (out) => {
      if (!dir.names().includes("file")) fs.symlinkSync("target", dir.file());
      return out.write("new");
    });
    assertEquals([made, readText(dir.file("target"))], [true, "new"]);
  }, needs.posix);

  it("fails before the producer where it cannot work", async () => {
    using dir = scratch();
    await assertCode(createOnce(dir.file("no/file"), never), "ENOENT");
    await assertCode(createOnce(dir.root, never), "EISDIR");
    await assertRejects(
      () => createOnce(dir.file(), "text" as never),
      TypeError,
      "function",
    );
    assertEquals(dir.names(), []);
  });
});

describe("createTemp", () => {
  it("gives a fresh file, which closing removes and does not sync", async () => {
    using dir = scratch();
    using syncs = trace(/^sync/);
    const options = {
      dir: pathToFileURL(dir.root),
      prefix: "a-",
      suffix: ".b",
    };
    const first = await createTemp(options), second = await createTemp(options);
    assertMatch(basename(first.path), /^a-[0-9a-f]{24}\.b$/);
    assertEquals(dir.names().length, 2);
    await first.write(0, "scratch");
    assertEquals([decode(await first.read(0, 9)), readText(first.path)], [
      "scratch",
      "scratch",
    ]);
    await first.close();
    second.closeSync();
    assertEquals([dir.names(), syncs.calls], [[], []]);
  });

  itUnless(needs.posix, "is private, in the system's directory", async () => {
    await using file = await createTemp();
    assertEquals(dirname(file.path), tmpdir());
    assertEquals(fs.statSync(file.path).mode & 0o777, 0o600);
  });

  it("stays, with its buffered bytes, if it was renamed", async () => {
    using dir = scratch();
    const file = await createTemp({ dir: dir.root });
    await file.writable().write("kept");
    fs.renameSync(file.path, dir.file());
    await file.close();
    assertEquals(readText(dir.file()), "kept");
  });

  it("refuses a name that would leave its directory", async () => {
    using dir = scratch();
    for (
      const bad of [{ prefix: "../" }, { suffix: "\\x" }, {
        prefix: 7 as never,
      }]
    ) {
      await assertRejects(
        () => createTemp({ dir: dir.root, ...bad }),
        TypeError,
        "without slashes",
      );
    }
    await assertCode(createTemp({ dir: dir.file("no") }), "ENOENT");
    assertEquals(dir.names(), []);
  });

  itUnless(
    needs.posix,
    "goes up from a linked directory as the kernel does",
    async () => {
      using dir = scratch();
      fs.mkdirSync(dir.file("a/b"), { recursive: true });
      fs.symlinkSync("a/b", dir.file("link"));
      await using file = await createTemp({ dir: `${dir.file("link")}/..` });
      assert(fs.existsSync(dir.file(`a/${basename(file.path)}`)));
    },
  );
});
