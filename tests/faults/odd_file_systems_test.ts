import { execFileSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { assertEquals, assertMatch } from "@std/assert";
import { describe } from "@std/testing/bdd";
import {
  createOnce,
  lock,
  open,
  openWritable,
  transform,
  update,
} from "../../mod.ts";
import { launch, programPath } from "../support/child.ts";
import { decode, readText, RW, scratch } from "../support/files.ts";
import { scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { assertCode } from "../support/waiting.ts";
import { itFaults as it } from "./support.ts";

function compile(name: string, to: string, ...flags: string[]) {
  const source = fileURLToPath(new URL(name, import.meta.url));
  execFileSync("gcc", [source, "-o", to, ...flags]);
  return to;
}

/** See odd_fs.c for the modes. `behind` is the directory that it shows. */
function mountOdd(mode: string) {
  const home = scratch(), behind = scratch(), root = home.file("mount");
  fs.mkdirSync(root);
  const program = compile(
    "odd_fs.c",
    home.file("odd_fs"),
    "-I/usr/include/fuse3",
    "-lfuse3",
  );
  execFileSync(program, [root], {
    env: { ...process.env, BACK: behind.root, MODE: mode },
    stdio: "ignore",
  });
  return {
    root,
    behind,
    file: (
      name: string,
      content?: string,
    ) => (behind.file(name, content), `${root}/${name}`),
    [Symbol.dispose]() {
      execFileSync("umount", ["--lazy", root]);
      for (const directory of [home, behind]) directory[Symbol.dispose]();
    },
  };
}

function playUnder(prefix: string[], role: string, ...args: unknown[]) {
  const script = scriptCommand(thisRuntime, programPath("odd"));
  return launch([...prefix, ...script, role, JSON.stringify(args)]);
}

async function save(path: string, content: string, options = {}) {
  await using out = await openWritable(path, options);
  await out.write(content);
  await out.close();
}

describe("a mount", () => {
  for (const mode of ["plain", "nochmod", "notsup"]) {
    it(`that is ${mode} keeps the mode of a replaced file`, async () => {
      using mount = mountOdd(mode);
      const path = mount.file("file", "old");
      fs.chmodSync(mount.behind.file(), 0o644);
      for (
        const replace of [
          () => update(path, () => "new"),
          () => save(path, "new", { atomic: true }),
          () => transform(path, new TransformStream()),
        ]
      ) {
        await replace();
        assertEquals([readText(path), fs.statSync(path).mode & 0o777], [
          "new",
          0o644,
        ]);
      }
    });
  }

  it("whose empty files share an id updates them, and keeps them apart", async () => {
    using mount = mountOdd("fat");
    const [a, b] = [mount.file("a", ""), mount.file("b", "")];
    const inode = () => fs.statSync(mount.behind.file("a")).ino,
      first = inode();
    await update(a, () => "");
    // A waiter could not tell one empty file from another that replaced it.
    assertEquals(inode(), first);
    {
      using _a = await lock(a), _b = await lock(b, { timeout: 0 });
    }
    {
      await using _ = await open(a, { ...RW, lock: "exclusive" });
      await assertCode(
        update(a, () => "no", { timeout: 0 }),
        "ERR_LOCK_TIMEOUT",
      );
      await Promise.all(
        [1, 2, 3].map(() => update(b, (old) => `${decode(old!)}x`)),
      );
    }
    assertEquals([readText(a), readText(b)], ["", "xxx"]);
  });

  it("whose directories cannot be opened closes a new file", async () => {
    using mount = mountOdd("sandbox");
    await save(mount.file("new"), "content");
    await update(mount.file("new"), (old) => `${decode(old!)}!`);
    assertEquals(readText(mount.file("new")), "content!");
  });

  it("over its quota gives that code, and keeps the old content", async () => {
    using mount = mountOdd("quota");
    await assertCode(update(mount.file("file", "old"), () => "new"), "EDQUOT");
    assertEquals(readText(mount.file("file")), "old");
  });

  it("of a single file names the cause and the cure", async () => {
    using dir = scratch();
    const path = dir.file("file", "");
    execFileSync("mount", ["--bind", dir.file("source", "old"), path]);
    try {
      const { message } = await assertCode(update(path, () => "new"), "EBUSY");
      assertMatch(message, /mounted by itself.*mount its directory/);
      assertEquals([readText(path), dir.names()], ["old", ["file", "source"]]);
    } finally {
      execFileSync("umount", [path]);
    }
  });
});

describe("a system error", () => {
  for (const code of ["EDQUOT", "ESTALE", "EFBIG", "ENOSYS", "EUCLEAN"]) {
    it(`of a sync has the code ${code}`, async () => {
      using dir = scratch();
      const inject = `inject=fdatasync:error=${code}`;
      const strace = ["strace", "-f", "-qq", "-o", "/dev/null", "-e", inject];
      await using child = playUnder(strace, "sync", dir.file());
      assertEquals((await child.next())[0], code);
    });
  }

  it("that denies a lock is not taken for a busy lock", async () => {
    using dir = scratch();
    const deny = compile("deny_locks.c", dir.file("deny"));
    await using child = playUnder([deny], "lockEveryWay", dir.file());
    const errors = await child.next();
    assertEquals(errors.length, 4);
    for (const [code, message] of errors) {
      assertEquals(code, "EACCES");
      assertMatch(message, /denies the lock.*AppArmor/);
    }
  });
});

describe("a watcher of finished files", () => {
  for (const where of ["a local disk", "a mount with no exclusive rename"]) {
    it(`hears of a new atomic file on ${where}`, async () => {
      using dir = where === "a local disk" ? scratch() : mountOdd("plain");
      await using watcher = launch([
        "sh",
        "-c",
        'exec inotifywait -m -e close_write,moved_to --format %f "$0" 2>&1',
        dir.root,
      ]);
      while (!/established/.test(await watcher.line()));
      await save(dir.file("a"), "new", { atomic: true });
      await update(dir.file("b"), () => "new");
      await createOnce(dir.file("c"), (out) => out.write("new"));
      fs.writeFileSync(dir.file("end"), "");
      const names = [];
      while (names.at(-1) !== "end") names.push(await watcher.line());
      assertEquals(names.filter((name) => name.length === 1), ["a", "b", "c"]);
      assertEquals(fs.readdirSync(dir.root).sort(), ["a", "b", "c", "end"]);
    });
  }
});

describe("under a limit of 1,024 descriptors", () => {
  const LIMITED = ["prlimit", "--nofile=1024:1024"];

  it("10,000 updates of different files all succeed, new or not", async () => {
    using dir = scratch();
    for (const [count, durable] of [[10_000, false], [600, true]] as const) {
      await using child = playUnder(
        LIMITED,
        "updateMany",
        dir.root,
        count,
        durable,
      );
      await child.succeeds();
    }
    const contents = dir.names().map((name) => readText(dir.file(name)));
    assertEquals([contents.length, contents.filter((n) => n === "2").length], [
      10_000,
      600,
    ]);
  });

  it("calls inside callbacks get past the queue", async () => {
    using dir = scratch();
    await using child = playUnder(LIMITED, "nest", dir.root, 1200);
    await child.succeeds();
    assertEquals(readText(dir.file("shared")), "1201");
  });

  it("so does a call that all the running ones wait for", async () => {
    using dir = scratch();
    await using child = playUnder(LIMITED, "waitForLater", dir.root, 1200);
    await child.succeeds();
    assertEquals(dir.names().length, 1201);
  });
});
