import { spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { devNull } from "node:os";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { openLog, UnsupportedError } from "../../mod.ts";
import { launch, programPath, start } from "../support/child.ts";
import { decode, readText, scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { runtimeFor, scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { countDescriptors } from "../support/seam.ts";
import { blocksUntil } from "../support/waiting.ts";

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
