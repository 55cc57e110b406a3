import { spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { devNull } from "node:os";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { openLog, UnsupportedError } from "../../mod.ts";
import { unless } from "../../src/sys/node_calls.ts";
import { launch, programPath, start } from "../support/child.ts";
import { decode, readText, scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { runtimeFor, scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { countDescriptors } from "../support/seam.ts";
import {
  assertCode,
  blocksUntil,
  isPending,
  turns,
  until,
} from "../support/waiting.ts";
import { collectWarnings } from "./support.ts";

/** A role of tests/programs/log_services.ts, as a line for the shell. */
function shellLine(
  runtime: typeof thisRuntime,
  role: string,
  ...args: unknown[]
) {
  const command = scriptCommand(runtime, programPath("log_services"));
  return [...command, role, JSON.stringify(args)]
    .map((word) => `'${word}'`).join(" ");
}

/** Makes one, and is its reader. */
function namedPipe(path: string) {
  spawnSync("mkfifo", [path]);
  const fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  const bytes = new Uint8Array(2 ** 20);
  return {
    /** All that is in it now. */
    take: () =>
      decode(
        bytes.subarray(0, unless(["EAGAIN"], 0, () => fs.readSync(fd, bytes))),
      ),
    [Symbol.dispose]: () => fs.closeSync(fd),
  };
}

describe("a log that is no file", () => {
  it("takes the null device, and rotates nothing", async () => {
    using descriptors = countDescriptors();
    const options = { rotate: { maxBytes: 1 }, syncEach: true };
    const log = await openLog(devNull, options);
    for (const record of "abc") await log.append(record);
    await log.close();
    assertEquals([descriptors.open, fs.existsSync(`${devNull}.1`)], [0, false]);
  });

  // A child's standard output is a socket, as it is under systemd.
  for (const [kind, tail] of [["socket", ""], ["pipe", " | cat"]]) {
    itUnless(
      needs.linux,
      `gives whole records from 3 processes through a link to a ${kind}`,
      async () => {
        using dir = scratch();
        const path = dir.file("log");
        fs.symlinkSync("/dev/stdout", path);
        const writers = [..."abc"].map((letter, i) =>
          `${shellLine(runtimeFor(i), "print", path, letter, 50)} &`
        );
        await using shell = launch([
          "sh",
          "-c",
          `(${writers.join(" ")} wait)${tail}`,
        ]);
        const counts: Record<string, number> = { a: 0, b: 0, c: 0 };
        for (let lines = 0; lines < 150; lines++) {
          const line = await shell.line(), letter = line.at(-1)!;
          const index = counts[letter]++;
          const text = letter.repeat(index % 10 === 9 ? 300_000 : 100);
          assert(line === `${index} ${text}`, `broken: ${line.slice(0, 20)}`);
        }
        await shell.succeeds();
        assertEquals(dir.names(), ["log"]);
      },
    );
  }

  itUnless(
    needs.posix,
    "shares a redirected output with what is printed",
    async () => {
      using dir = scratch();
      const line = shellLine(thisRuntime, "printAround", "/dev/stdout");
      await using shell = launch(["sh", "-c", `${line} > out`], dir.root);
      await shell.succeeds();
      assertEquals([dir.names(), readText(dir.file("out"))], [
        ["out"],
        "logged one\nprinted one\nlogged two\nprinted two\n",
      ]);
    },
  );

  itUnless(
    needs.posix,
    "syncs a redirected output afresh after a sync has failed",
    async () => {
      using dir = scratch();
      const line = shellLine(thisRuntime, "failSync");
      await using shell = launch(["sh", "-c", `${line} > out`], dir.root);
      assertMatch((await shell.exited).stderr, /^EIO 1 ok 1 EIO 1 ok$/m);
      assertEquals(readText(dir.file("out")), "a\nb\nc\n");
    },
  );

  itUnless(
    needs.linux || needs.hostTools,
    "keeps the event loop running while nobody reads",
    async () => {
      // Python hands the child a socket that blocks, and never reads from it.
      const script = `import socket, subprocess, sys
ours, theirs = socket.socketpair()
sys.exit(subprocess.call(sys.argv[1], shell=True, stdout=theirs))`;
      await using child = launch([
        "python3",
        "-c",
        script,
        shellLine(thisRuntime, "stalled"),
      ]);
      assertMatch((await child.exited).stderr, /^ERR_LOCK_TIMEOUT true$/m);
    },
  );

  itUnless(
    needs.posix,
    "waits for a named pipe's reader, and for the next",
    async () => {
      using dir = scratch();
      const path = dir.file("fifo");
      spawnSync("mkfifo", [path]);
      await using log = await openLog(path);
      for (const record of ["first", "second"]) {
        let fd = -1;
        await blocksUntil(log.append(record), () => {
          fd = fs.openSync(
            path,
            fs.constants.O_RDONLY | fs.constants.O_NONBLOCK,
          );
        });
        const bytes = new Uint8Array(100), count = fs.readSync(fd, bytes);
        fs.closeSync(fd);
        assertEquals(decode(bytes.subarray(0, count)), `${record}\n`);
      }
    },
  );

  itUnless(
    needs.linux,
    "keeps others off a record that a pipe has part of",
    async () => {
      using dir = scratch(), pipe = namedPipe(dir.file());
      await using first = await openLog(dir.file());
      await using second = await openLog(dir.file());
      const large = "a".repeat(300_000), written = first.append(large);
      assert(await isPending(written));
      // Now there is room, and the first writer has yet to notice.
      let text = pipe.take();
      const later = second.append("b");
      await Promise.race([later, turns()]);
      await until(() => (text += pipe.take()).length >= large.length + 3);
      assert(text === `${large}\nb\n`, "the records are mixed");
    },
  );

  itUnless(
    needs.linux,
    "ends a record that it gave up on in a pipe",
    async () => {
      using dir = scratch(),
        pipe = namedPipe(dir.file()),
        _ = collectWarnings();
      await using log = await openLog(dir.file(), { timeout: 0 });
      await assertCode(log.append("a".repeat(300_000)), "ERR_LOCK_TIMEOUT");
      assertMatch(pipe.take(), /^a+$/);
      await log.append("b");
      assertEquals(pipe.take(), "\nb\n");
    },
  );

  itUnless(needs.posix, "refuses the name of a socket", async () => {
    using dir = scratch();
    const server = net.createServer();
    await once(server.listen(dir.file()), "listening");
    await assertRejects(() => openLog(dir.file()), UnsupportedError, "socket");
    await new Promise((resolve) => server.close(resolve));
  });

  itUnless(needs.linux, "warns of what an exit cannot write", async () => {
    await using child = start(thisRuntime, "log_services.loseAtExit");
    await child.next();
    child.tell();
    assertMatch((await child.exited).stderr, /lost 2 records: .*ENOSPC/);
  });
});
