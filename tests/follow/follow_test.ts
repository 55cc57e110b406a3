import fs from "node:fs";
import { setTimeout } from "node:timers/promises";
import {
  assert,
  assertEquals,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  follow,
  type FollowOptions,
  LineStream,
  open,
  openLog,
  type RotateOptions,
} from "../../mod.ts";
import { Changes } from "../../src/follow/changes.ts";
import { filePathOf } from "../../src/sys/file_path.ts";
import { launch, programPath, start } from "../support/child.ts";
import { decode, encode, RW, scratch, seeded } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { countDescriptors, override } from "../support/seam.ts";
import {
  assertCode,
  blocksUntil,
  failureOf,
  isPending,
  turns,
  until,
} from "../support/waiting.ts";

/** A follower that reads only when asked, and so is paused in between. */
function watch(path: string, { from, signal }: FollowOptions = {}) {
  const reader = follow(path, { from, signal, onGap() {} }).getReader();
  return {
    reader,
    async gets(expected: string) {
      let text = "";
      while (text.length < expected.length && expected.startsWith(text)) {
        text += decode((await reader.read()).value!);
      }
      assertEquals(text, expected);
    },
    [Symbol.asyncDispose]: () => reader.cancel(),
  };
}

async function write(path: string, rotate: RotateOptions, letters: string) {
  await using log = await openLog(path, { rotate, durable: false });
  for (const letter of letters) log.append(letter);
}

const asLines = (letters: string) => letters.replace(/./g, "$&\n");

describe("follow", () => {
  it("begins at the start, the end or an offset, as of the call", async () => {
    using dir = scratch();
    for (
      const [from, rest] of [[undefined, "abcd"], ["end", "d"], [1, "bcd"], [
        9,
        "abcd",
      ]] as const
    ) {
      const path = dir.file("log", "abc");
      await using follower = watch(path, { from });
      fs.appendFileSync(path, "d");
      await follower.gets(rest);
    }
  });

  it("waits for a file and its directory, and reads it from its start", async () => {
    using dir = scratch();
    await using follower = watch(dir.file("later/log"), { from: "end" });
    await blocksUntil(follower.gets("a"), () => {
      fs.mkdirSync(dir.file("later"));
      dir.file("later/log", "a");
    });
  });

  for (const name of ["log.1", "log-monday"]) {
    it(`gives every line once when paused over a rename to ${name}`, async () => {
      using dir = scratch();
      dir.file("log.2", "ancient\n");
      const path = dir.file("log", "a\n");
      await using follower = watch(path);
      await follower.gets("a\n");
      fs.appendFileSync(path, "b\n");
      fs.renameSync(path, dir.file(name));
      dir.file("log", "c\n");
      await follower.gets("b\nc\n");
      await blocksUntil(
        follower.gets("d\n"),
        () => fs.appendFileSync(path, "d\n"),
      );
    });
  }

  it("reads all of many rotations that passed, also before its file existed", async () => {
    using dir = scratch();
    using descriptors = countDescriptors();
    const path = dir.file("log"), rotate = { maxBytes: 2, keep: Infinity };
    dir.file("log.1", "ancient\n");
    {
      await using follower = watch(path);
      for (const letters of ["abc", "defghijklmnopqrstuvw", "xyz"]) {
        await write(path, rotate, letters);
        await follower.gets(asLines(letters));
      }
    }
    assertEquals(descriptors.open, 0);
  });

  it(
    "goes on with the oldest file that is left, when it fell behind keep",
    async () => {
      using dir = scratch();
      const path = dir.file("log"), rotate = { maxBytes: 2, keep: 2 };
      await write(path, rotate, "abc");
      await using follower = watch(path);
      await write(path, rotate, "defgh");
      await follower.gets(asLines("cfgh"));
    },
  );

  it("is not misled by a rotation at any moment of its search", async () => {
    for (let moment = 1; moment <= 12; moment++) {
      using dir = scratch();
      const path = dir.file("log", "a");
      await using follower = watch(path);
      const rotate = (text: string) => {
        for (const age of [3, 2, 1, 0]) {
          const from = age ? `${path}.${age}` : path;
          if (fs.existsSync(from)) fs.renameSync(from, `${path}.${age + 1}`);
        }
        dir.file("log", text);
      };
      rotate("b");
      rotate("c");
      let calls = 0;
      using _ = override((real) => ({
        stat: (
          filePath,
        ) => (++calls === moment && rotate("d"), real.stat(filePath)),
      }));
      await follower.gets("abcd");
    }
  });

  it("stays with a renamed file until its writer has moved to the new one", async () => {
    using dir = scratch();
    const path = dir.file("log", "a");
    await using follower = watch(path);
    await follower.gets("a");
    fs.renameSync(path, `${path}.1`);
    dir.file("log", "");
    await blocksUntil(follower.gets("bc"), async () => {
      await turns(20);
      fs.appendFileSync(`${path}.1`, "b");
      fs.appendFileSync(path, "c");
    });
  });

  it("waits for a record that was half written when its file was renamed", async () => {
    using dir = scratch();
    const path = dir.file("log", "ha");
    await using follower = watch(path);
    await follower.gets("ha");
    await using writer = await open(path, RW);
    const lock = await writer.lock({ start: 2 });
    fs.renameSync(path, `${path}.1`);
    dir.file("log", "next\n");
    await blocksUntil(follower.gets("lf\nnext\n"), () => {
      writer.writeSync(2, "lf\n");
      lock.release();
    });
  });

  it("starts again after a truncation, even if the file has regrown", async () => {
    using dir = scratch();
    const path = dir.file("log", "first");
    await using follower = watch(path);
    await follower.gets("first");
    for (const text of ["2nd", "3rd", "a longer one"]) {
      dir.file("log", text);
      await follower.gets(text);
    }
  });

  itUnless(
    needs.posix,
    "does not read the copy of a truncated file again later",
    async () => {
      using dir = scratch();
      const path = dir.file("log", "first");
      await using follower = watch(path);
      await follower.gets("first");
      fs.copyFileSync(path, `${path}.1`);
      dir.file("log", "2nd");
      await follower.gets("2nd");
      fs.unlinkSync(path);
      dir.file("log", "3rd");
      await follower.gets("3rd");
    },
  );

  itUnless(needs.posix, "follows a link to each new target", async () => {
    using dir = scratch();
    const path = dir.file("current");
    fs.symlinkSync(dir.file("monday", "a"), path);
    await using follower = watch(path);
    fs.unlinkSync(path);
    fs.symlinkSync(dir.file("tuesday", "b"), path);
    await follower.gets("ab");
  });

  it("gives only whole lines when they arrive in random pieces", async () => {
    using dir = scratch();
    const path = dir.file("log", ""), random = seeded(7);
    const expected = Array.from({ length: 60 }, (_, i) => `${i}é語😀`);
    const bytes = encode(`${expected.join("\r\n")}\r\n`), lines = [];
    const writing = (async () => {
      for (let at = 0; at < bytes.length; await turns()) {
        fs.appendFileSync(path, bytes.subarray(at, at += 1 + random(9)));
      }
    })();
    const stream = follow(path).pipeThrough(new LineStream());
    for await (const line of stream) if (lines.push(line) === 60) break;
    await writing;
    assertEquals(lines, expected);
  });

  it("serves a BYOB reader, and stalls no writer while paused", async () => {
    using dir = scratch();
    const path = dir.file("log", "a".repeat(2 ** 20));
    const reader = follow(path).getReader({ mode: "byob" });
    assertEquals(decode((await reader.read(new Uint8Array(2))).value!), "aa");
    await using log = await openLog(path, { timeout: 0 });
    await log.append("b");
    await reader.cancel();
  });

  it("closes its files on cancel and abort, also under a pending read", async () => {
    using dir = scratch();
    using descriptors = countDescriptors();
    const path = dir.file("log", ""), stop = new AbortController();
    const { reader } = watch(path);
    assert((await blocksUntil(reader.read(), () => reader.cancel())).done);
    const failure = failureOf(watch(path, stop).reader.read());
    assertStrictEquals(
      await blocksUntil(failure, () => stop.abort("stop")),
      "stop",
    );
    assertStrictEquals(
      await failureOf(watch(path, stop).reader.read()),
      "stop",
    );
    await until(() => descriptors.open === 0);
  });

  for (const how of ["cancel", "abort", "forget"]) {
    it(`keeps a process alive only while a read is pending: ${how}`, async () => {
      using dir = scratch();
      await using child = start(
        thisRuntime,
        "log.stopFollowing",
        dir.file("log"),
        how,
      );
      await child.next();
      dir.file("log", "a");
      assertEquals(await child.next(), "stopped");
      await child.succeeds();
    });
  }

  it("needs no right to list the directory", async () => {
    using dir = scratch();
    const path = dir.file("log", "abc");
    const flags = ["--allow-ffi", "--allow-env", `--allow-read=${path}`];
    await using child = launch([
      ...scriptCommand("deno", programPath("log"), flags),
      "followFirst",
      JSON.stringify([path]),
    ]);
    assertEquals(await child.next(), 3);
  });

  it("refuses bad options at once, and errors on a directory", async () => {
    using dir = scratch();
    assertThrows(
      () => follow("a", { from: "top" as never }),
      TypeError,
      "from",
    );
    assertThrows(() => follow("a", { from: -1 }), RangeError, "from");
    await assertCode(follow(dir.root).getReader().read(), "EISDIR");
  });
});

describe("the changes that wake a follower", () => {
  const HOUR = 3_600_000;

  /** Gives the first wait that is not soon over. */
  async function quiet(changes: Changes, path: string) {
    for (;;) {
      const next = changes.next(filePathOf(path));
      await setTimeout(20);
      if (await isPending(next)) return { next };
    }
  }

  it("include one that comes right after another", async () => {
    using dir = scratch();
    const path = dir.file("log", ""), changes = new Changes(HOUR);
    let { next } = await quiet(changes, path);
    for (let i = 0; i < 100; i++) {
      fs.appendFileSync(path, "a");
      await next;
      next = changes.next(filePathOf(path));
    }
    changes.close();
  });

  it("come from file-system events, without the poll", async () => {
    using dir = scratch();
    const path = dir.file("log"), changes = new Changes(HOUR);
    const append = () => fs.appendFileSync(path, "a");
    const renew = () => {
      fs.unlinkSync(path);
      fs.rmdirSync(dir.root);
      fs.mkdirSync(dir.root);
    };
    for (
      const change of [append, append, ...needs.linux ? [] : [renew, append]]
    ) {
      const { next } = await quiet(changes, path);
      change();
      await next;
    }
    const { next } = await quiet(changes, path);
    changes.close();
    await next;
  });
});
