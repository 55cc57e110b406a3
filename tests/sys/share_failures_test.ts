// A server that fails in the middle of a call, or says so wrongly.
import { on } from "node:events";
import fs from "node:fs";
import { basename } from "node:path";
import process from "node:process";
import { assert, assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import * as ls from "../../mod.ts";
import { runAsync, runSync } from "../../src/steps.ts";
import type { Call } from "../../src/sys/helper_thread.ts";
import { decode, readText, RW } from "../support/files.ts";
import { assertCode } from "../support/waiting.ts";
import { count, it, lockFileOf, onShare } from "./on_share.ts";

async function append(path: string, text: string) {
  await using out = await ls.openWritable(path, { append: true });
  await out.write(text);
  await out.close();
}

for (const type of ["nfs", "cifs"] as const) {
  // See BUGS in link(2) and rename(2).
  describe(`a server of type ${type} that refuses what it has just done`, () => {
    const isMade = true;

    it("does not make an update of a missing file count twice", async () => {
      using dir = onShare(type);
      const path = dir.file("count");
      dir.fails("link", path, "EEXIST", { isMade });
      assertEquals(await count(path), 1);
      assertEquals([readText(path), dir.left()], ["1\n", ["count"]]);
    });

    it("does not deny the maker of a file", async () => {
      using dir = onShare(type);
      dir.fails("link", dir.file("a"), "EEXIST", { isMade });
      assertEquals(await ls.createOnce(dir.file("a"), () => {}), true);
      dir.fails("link", dir.file("b"), "EEXIST", { isMade });
      await ls.writeFile(dir.file("b"), "", { createNew: true });
      assertEquals(dir.left(), ["a", "b"]);
    });

    it("does not fail a replace that is in place", async () => {
      using dir = onShare(type);
      const path = dir.file("count", "1");
      dir.fails("rename", path, "ENOENT", { isMade });
      assertEquals(await count(path), 2);
      assertEquals([readText(path), dir.left()], ["2", ["count"]]);
    });

    it("costs a rotating log no file", async () => {
      using dir = onShare(type);
      const path = dir.file("log", "b\n"), rotated = dir.file("log.1", "a\n");
      dir.fails("rename", rotated, "ENOENT", { isMade });
      const log = await ls.openLog(path, { rotate: { maxBytes: 2, keep: 1 } });
      await log.append("c");
      await log.close();
      assertEquals([rotated, path].map((name) => readText(name)), [
        "b\n",
        "c\n",
      ]);
      assertEquals(dir.left(), ["log", "log.1"]);
    });
  });

  describe(`a server of type ${type} that fails a replace`, () => {
    it("only after its rename does not fail the call, though another has followed", async () => {
      using dir = onShare(type);
      const path = dir.file("count", "41");
      dir.onAnswer((calls) => {
        if (!calls.some(([name]) => name === "rename")) return;
        fs.renameSync(dir.file("next", "43"), path);
        return { result: -1, code: "EIO", failed: calls.at(-1) };
      });
      assertEquals([await count(path), dir.left()], [42, ["count"]]);
    });

    for (const times of [1, 2]) {
      const when = times === 1 ? "" : ", even if it fails to put that back";
      it(`keeps the old file${when}`, async () => {
        using dir = onShare(type);
        const path = dir.file("count", "41");
        // NFS has by then taken the name from a file that this machine has open.
        const meanwhile = () => fs.rmSync(path, { force: true });
        dir.fails("rename", path, "EHOSTDOWN", { times, meanwhile });
        await assertCode(count(path), "EHOSTDOWN");
        assertEquals(await ls.readJson(path, { initial: 0 }), 41);
        assertEquals([await count(path), dir.left()], [42, ["count"]]);
      });
    }
  });

  describe(`two machines with a mount of type ${type}`, () => {
    it("give one file one version", async () => {
      using dir = onShare(type);
      const path = dir.file("file", "a");
      const version = async () => {
        await using body = await ls.openReadable(path);
        await using file = await ls.open(path);
        assertEquals((await file.stat()).version, body.stat.version);
        return body.stat.version;
      };
      fs.utimesSync(path, 1000, 1000);
      const first = await version();
      // Each numbers its mounts in its own way. This is `stx_dev_minor`.
      dir.onAnswer(([call]) => {
        if (call[0] === "syscall") (call[6] as Uint8Array)[140] ^= 1;
      });
      assertEquals(await version(), first);
      dir.onAnswer(() => {});
      await ls.writeFile(path, "b");
      fs.utimesSync(path, 1000, 1000);
      assert(await version() !== first);
    });
  });

  describe(`a writer on a mount of type ${type} that dies`, () => {
    it("in a vacancy has the old file put back, with a warning", async () => {
      using dir = onShare(type);
      const path = dir.file("file");
      const [staged, old] = ["tmp", "old"].map((kind) =>
        dir.file(`.lockstream-${"0".repeat(24)}.${kind}`, kind)
      );
      const lockFile = lockFileOf(path);
      fs.writeFileSync(lockFile, `${basename(staged)} ${basename(old)}\n`);
      const warnings = on(process, "warning");
      assertEquals(decode(await ls.readFile(path)), "old");
      for await (const [{ message }] of warnings) {
        if (message.includes(`"${path}" was missing`)) break;
      }
      assertEquals(dir.left(), ["file"]);
      // A note that names any other file is not acted on.
      fs.writeFileSync(lockFile, "file file\n");
      await ls.update(path, (bytes) => `${decode(bytes!)}er`);
      assertEquals([dir.left(), readText(path)], [["file"], "older"]);
    });

    it("at the answer to its rename does not bring back a deleted file", async () => {
      using dir = onShare(type);
      const path = dir.file("count", "41"), remains = new Map<string, string>();
      dir.onAnswer((calls) => {
        if (!calls.some(([name]) => name === "rename")) return;
        for (const name of dir.names().filter((name) => name !== "count")) {
          remains.set(name, readText(dir.file(name)));
        }
      });
      await count(path);
      dir.onAnswer(() => {});
      assertEquals([dir.left(), remains.size > 0], [["count"], true]);
      for (const [name, content] of remains) dir.file(name, content);
      fs.rmSync(path);
      await assertCode(ls.readFile(path), "ENOENT");
    });
  });
}

describe("a mount's calls", () => {
  it("tell which one failed, on either thread", async () => {
    using dir = onShare("nfs");
    const calls: Call[] = [["getpid"], ["close", -1], ["getpid"]];
    for (const run of [runSync, runAsync]) {
      const { code, failed } = await run(dir.share.line.ask(...calls));
      assertEquals([code, calls.indexOf(failed!)], ["EBADF", 1]);
    }
  });
});

describe("an SMB server", () => {
  it("that takes back the lock of a replace does not lose the file to its late rename", async () => {
    using dir = onShare("cifs");
    const path = dir.file("count", "41");
    dir.fails("rename", path, "ENOENT", {
      // The next holder has come and gone, and has taken the note with it.
      meanwhile() {
        dir.share.files.proofOf = () => null;
        fs.rmSync(lockFileOf(path));
      },
    });
    await assertCode(count(path), "EIO");
    assertEquals([dir.left(), readText(path)], [["count"], "41"]);
  });

  it("that fails a read for the size gets no append at a guess", async () => {
    using dir = onShare("cifs");
    const path = dir.file("file", "abc");
    await using file = await ls.open(path, RW);
    const failReads = (code: string) =>
      dir.onAnswer(([[name]]) =>
        name === "pread" ? { result: -1, code } : undefined
      );
    failReads("EHOSTDOWN");
    await assertCode(file.size(), "EHOSTDOWN");
    await assertCode(append(path, "d"), "EHOSTDOWN");
    assertEquals(readText(path), "abc");
    // A lock, a descriptor that only writes, and a file that has gone.
    for (const code of ["EACCES", "EBADF", "ESTALE"]) {
      failReads(code);
      assertEquals(await file.size(), 3);
    }
  });
});
