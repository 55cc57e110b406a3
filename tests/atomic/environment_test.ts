import { once } from "node:events";
import fs from "node:fs";
import { sep } from "node:path";
import process from "node:process";
import { Worker } from "node:worker_threads";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { createOnce, update } from "../../mod.ts";
import { launch, programPath, start } from "../support/child.ts";
import { decode, readText, scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { ROUTES } from "./support.ts";

const notDeno = thisRuntime !== "deno" && "needs Deno";

describe("a process that leaves in mid-write", () => {
  const EXITS = { end: 0, exit: 0, "Deno.exit": 0, throw: 1, reject: 1 };
  for (const [how, code] of Object.entries(EXITS)) {
    for (const [route, reason] of ROUTES) {
      itUnless(
        how === "Deno.exit" && notDeno || reason,
        `by ${how} leaves no trace [${route}]`,
        async () => {
          using dir = scratch();
          const path = dir.file("file", "old");
          await using child = start(
            thisRuntime,
            "atomic.leave",
            dir.root,
            route,
            how,
          );
          assertEquals((await child.exited).code, code);
          assertEquals([readText(path), dir.names()], ["old", ["file"]]);
        },
      );
    }
  }

  for (
    const event of [
      "uncaughtException",
      "capture",
      "error",
      "error, once",
      "unhandledrejection",
    ]
  ) {
    itUnless(
      /^(error|unhandled)/.test(event) && notDeno,
      `keeps its files if a handler of ${event} saves it`,
      async () => {
        using dir = scratch();
        await using child = start(
          thisRuntime,
          "atomic.survive",
          dir.root,
          event,
        );
        assertEquals(await child.next(), true);
        await child.succeeds();
        assertEquals([readText(dir.file()), dir.names()], ["new", ["file"]]);
      },
    );
  }

  itUnless(
    notDeno,
    "leaves no trace once its handler of error is removed",
    async () => {
      using dir = scratch();
      await using child = start(
        thisRuntime,
        "atomic.dieAfterListening",
        dir.root,
      );
      assertEquals([(await child.exited).code, dir.names()], [1, []]);
    },
  );
});

describe("a Worker that ends in mid-write", () => {
  it("frees its lock and its reservation, and leaves no staged file", async () => {
    using dir = scratch();
    const existing = dir.file("existing", "old"), missing = dir.file("missing");
    const workerData = { existing, missing };
    await once(
      new Worker(programPath("atomic_worker"), { workerData }),
      "exit",
    );
    assertEquals(dir.names(), ["existing"]);
    await update(existing, () => "new", { timeout: 30_000 });
    assert(await createOnce(missing, () => {}, { timeout: 30_000 }));
  });
});

describe("replacing and creating", () => {
  it("keep to the directory in which they began", async () => {
    using from = scratch(), to = scratch();
    await using child = start(
      thisRuntime,
      "atomic.afterChdir",
      from.root,
      to.root,
    );
    await child.succeeds();
    assertEquals([from.names(), to.names()], [
      ["created", "updated", "written"],
      [],
    ]);
  });

  it("in a Worker follow the main thread's chdir", async () => {
    using dir = scratch();
    const directories = ["first", "née 日本"].map((name) => dir.file(name));
    for (const directory of directories) fs.mkdirSync(directory);
    await using child = start(
      thisRuntime,
      "atomic.chdirUnderWorker",
      ...directories,
    );
    await child.succeeds();
    for (const directory of directories) {
      assertEquals(fs.readdirSync(directory), ["file"]);
    }
  });

  itUnless(
    needs.posix,
    "go by the working directory as it is now",
    async () => {
      using dir = scratch();
      await using child = start(
        thisRuntime,
        "atomic.underMovedDirectory",
        dir.root,
      );
      assertEquals(await child.next(), {
        code: "ENOENT",
        syscall: "open",
        path: "b",
      });
      await child.succeeds();
      assertEquals([
        readText(dir.file("to/a")),
        fs.readdirSync(dir.file("from")),
      ], ["older", []]);
    },
  );

  it("warn of an update that waits for itself, however the name is spelled", async () => {
    const nest = async (spelling: string) => {
      using dir = scratch();
      const inner = `${dir.root}${sep}${spelling}`;
      await using child = start(
        thisRuntime,
        "atomic.nested",
        dir.file(),
        inner,
      );
      assertMatch(await child.next(), /file".*inside its callback/);
      assertEquals((await child.exited).code, 0);
      assertEquals([readText(dir.file()), dir.names()], ["outer", ["file"]]);
    };
    await Promise.all(["file", "./file", "FILE"].map(nest));
  });

  itUnless(notDeno, "need only FFI and access to the directory", async () => {
    using dir = scratch(), outside = scratch();
    const flags = [
      `--allow-read=${dir.root}`,
      `--allow-write=${dir.root}`,
      "--allow-ffi",
    ];
    const calls = [
      ["update", "a"],
      ["update", "a"],
      ["transform", "a"],
      ["write", "a"],
      ["write", "b"],
      ["createOnce", "c"],
      ["createTemp", "."],
    ];
    const [deno, ...args] = scriptCommand(
      "deno",
      programPath("atomic_plain"),
      flags,
    );
    // Not `node:child_process`, which gives a child Deno every permission.
    const { stdout } = await new Deno.Command(deno, {
      args: [...args, ...calls.flat(), "update", outside.file()],
      cwd: dir.root,
    }).output();
    const outcomes = JSON.parse(decode(stdout));
    assertMatch(outcomes.pop(), /NotCapable/);
    assertEquals(outcomes, calls.map(() => "ok"));
    assertEquals(dir.names(), ["a", "b", "c"]);
  });

  const emulated = !!process.env.LOCKSTREAM_TEST_EMULATED && "needs setpriv";
  itUnless(
    needs.linux || needs.root || emulated,
    "do what a user without privileges may, and no more",
    async () => {
      using dir = scratch();
      const make = (name: string, uid: number, gid: number, mode: number) => {
        if (name.endsWith("/")) fs.mkdirSync(dir.file(name));
        else dir.file(name, "old");
        fs.chownSync(dir.file(name), uid, gid);
        fs.chmodSync(dir.file(name), mode);
      };
      make("read-only", 0, 0, 0o444);
      make("write-only", 0, 0, 0o200);
      make("our-group", 1234, 77, 0o6674);
      make("their-group", 1234, 88, 0o6676);
      make("closed/", 1234, 88, 0o755);
      make("closed/file", 0, 0, 0o644);
      make("sticky/", 1234, 88, 0o1777);
      make("sticky/file", 1234, 77, 0o666);
      // Root without capabilities: an ordinary user who can still reach the runtime.
      const user = [
        "setpriv",
        "--groups=77",
        "--bounding-set=-all",
        "--inh-caps=-all",
      ];
      const expected = [
        ["update", "read-only", "EACCES", "old", 0, 0, 0o444],
        ["write", "read-only", "EACCES", "old", 0, 0, 0o444],
        ["write", "write-only", "ok", "new", 0, 0, 0o200],
        ["update", "our-group", "ok", "new", 0, 77, 0o2674],
        ["write", "their-group", "ok", "new", 0, 0, 0o666],
        ["write", "closed/file", "EACCES", "old", 0, 0, 0o644],
        ["update", "sticky/file", "EPERM", "old", 1234, 77, 0o666],
      ];
      const calls = expected.map((row) => row.slice(0, 2) as string[]);
      const command = [
        ...user,
        ...scriptCommand(thisRuntime, programPath("atomic_plain")),
      ];
      await using child = launch([...command, ...calls.flat()], dir.root);
      const outcomes = await child.next();
      await child.succeeds();
      assertEquals(
        calls.map(([call, name], i) => {
          const { uid, gid, mode } = fs.statSync(dir.file(name));
          return [
            call,
            name,
            outcomes[i],
            readText(dir.file(name)),
            uid,
            gid,
            mode & 0o7777,
          ];
        }),
        expected,
      );
      assertEquals(fs.readdirSync(dir.file("sticky")), ["file"]);
    },
  );
});
