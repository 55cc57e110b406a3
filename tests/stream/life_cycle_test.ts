import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { open, openLog, openWritable } from "../../mod.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { collectWarnings } from "../log/support.ts";
import { start } from "../support/child.ts";
import { readText, RW, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { thisRuntime } from "../support/runtimes.ts";
import { countDescriptors, intercept, override } from "../support/seam.ts";
import { assertCode, failureOf, turns, until } from "../support/waiting.ts";
import { lettersOf, OWN, Player, sequence, STANDARD } from "./endings.ts";

const SEEDS = Number(process.env.LOCKSTREAM_TEST_SEEDS ?? 250);
const OLD = "#\n", ALL = { start: 0, end: Infinity };
const QUICK = { durable: false };

async function openKind(kind: string, path: string, options: object) {
  if (kind === "log") return { out: await openLog(path, options) };
  if (kind !== "handle") {
    const atomic = kind === "atomic";
    return {
      out: await openWritable(path, { ...options, atomic, append: !atomic }),
    };
  }
  const file = await open(path, { ...RW, ...options });
  return { file, out: file.writable({ ...options, start: OLD.length }) };
}

async function playOwn(kind: string, seed: number, path: string) {
  const moves = sequence(seed, [...STANDARD, ...OWN]);
  const stop = new AbortController();
  using kernel = observe(path);
  using descriptors = countDescriptors();
  const options = { signal: stop.signal, durable: seed % 8 === 0 };
  const { out, file } = await openKind(kind, path, options);
  const player = new Player(out);
  const write = (chunk: string) =>
    "append" in out ? out.append(chunk) : out.write(chunk);
  let failing = false;
  using _ = intercept((name, _args, proceed) => {
    const fallible = /^(write|sync|rename|unnamed.link)(Async)?$/.test(name);
    if (failing && fallible) throw systemError("EIO", "write", path);
    return proceed();
  });
  for (const move of [...moves, "free"]) {
    if (move === "direct") {
      const chunk = player.chunk();
      player.record(move, write(chunk), chunk);
    } else if (move === "bad") player.record(move, write(7 as never));
    else if (move === "flush") player.record(move, out.flush());
    else if (move === "closeStream") player.record(move, out.close());
    else if (move === "dispose") {
      player.record(move, out[Symbol.asyncDispose]());
    } else if (move === "signal") stop.abort("signal");
    else if (move === "closeFile") file && player.record(move, file.close());
    else if (move === "busy") kernel.set(ALL, "shared");
    else if (move === "free") kernel.set(ALL, null);
    else if (move === "fault") failing = true;
    else {
      const pause = player.play(move);
      if (pause) await pause;
    }
    if (kind === "atomic") player.seen.add(readText(path));
  }
  await player.settled();
  player.record("dispose", out[Symbol.asyncDispose]());
  if (file) player.record("closeFile", file.close());
  await player.settled();
  assertEquals([descriptors.open, kernel.isFree()], [0, true], "a leak");
  return player;
}

function judge(kind: string, { calls, sizes, seen }: Player, content: string) {
  const saved = lettersOf(content).replace("#", "");
  const length = [...saved].reduce(
    (sum, letter) => sum + sizes.get(letter)!,
    0,
  );
  const failed = calls.some(({ error }) => error?.code === "EIO");
  const resolved = calls.filter(({ outcome }) => outcome === "resolved");
  const accepted = [...resolved.map(({ letters }) => letters).join("")];
  const missing = accepted.filter((letter) => !saved.includes(letter));
  const firstClose = calls.find(({ move }) =>
    /^(close(Stream)?|pipe)$/.test(move)
  );

  if (!failed || kind === "atomic") {
    assertEquals(content.replace(OLD, "").length, length, "a torn chunk");
  }
  for (const { letters, outcome, move } of calls) {
    if (outcome === "rejected" && move === "direct" && !failed) {
      assert(!saved.includes(letters), "a refused chunk was saved");
    }
  }
  // A log's `append` has no place in the order of a writer that holds it.
  if (kind !== "log") assertEquals(saved, [...saved].sort().join(""), "order");
  if (kind !== "atomic") {
    // A loss is told to someone, and never hidden by the first close.
    if (!failed) assertEquals(missing, [], "lost in silence");
    if (firstClose?.outcome === "resolved" && firstClose.move !== "pipe") {
      assertEquals(missing, [], "the first close hid a loss");
    }
    return;
  }
  for (const state of seen) assert(state === OLD || state === content, "a mix");
  if (content === OLD) {
    assert(firstClose?.outcome !== "resolved", "closed with nothing saved");
  } else {
    assertEquals(missing, [], "a part was published");
    assert(
      resolved.some(({ move }) => /^(close(Stream)?|pipe)$/.test(move)) ||
        failed,
      "published without a close",
    );
  }
}

describe("any sequence of writes and endings", () => {
  for (const kind of ["atomic", "owning", "handle", "log"]) {
    it(`keeps the promises of a writable that is ${kind}`, async () => {
      using dir = scratch();
      using _ = collectWarnings();
      const endings = new Set<string>();
      for (let seed = 0; seed < SEEDS; seed++) {
        const path = dir.file("file", OLD);
        const player = await playOwn(kind, seed, path);
        try {
          judge(kind, player, readText(path));
          assertEquals(dir.names(), ["file"]);
        } catch (cause) {
          const moves = sequence(seed, [...STANDARD, ...OWN]).join(" ");
          const calls = player.calls
            .map((c) => `${c.move} ${c.letters} ${c.error ?? c.outcome}`);
          throw new Error([seed, moves, ...calls, cause].join("\n"), { cause });
        }
        endings.add(readText(path) === OLD ? "old" : "new");
      }
      assertEquals(endings.size, 2);
    });
  }

  it("publishes nothing of an atomic writable, and all of a plain one, at exit", async () => {
    for (const atomic of [true, false]) {
      using dir = scratch();
      const paths = Array.from({ length: 30 }, (_, i) => dir.file(`${i}`, OLD));
      await using child = start(thisRuntime, "endings.exit", paths, atomic);
      const accepted: string[] = await child.next();
      await child.succeeds();
      assert(accepted.some((letters) => letters.length > 1));
      paths.forEach((path, i) => {
        const saved = lettersOf(readText(path));
        if (atomic) assertEquals(saved, "#");
        else assert([...accepted[i]].every((letter) => saved.includes(letter)));
      });
      assertEquals(dir.names().length, paths.length);
    }
  });
});

describe("beside a plain WritableStream", () => {
  async function play(stream: WritableStream, moves: string[]) {
    const player = new Player(stream);
    for (const move of moves) {
      const pause = player.play(move);
      if (pause) await pause;
      // How long a pipe holds the stream is a matter of speed alone.
      if (/pipe/i.test(move)) await player.settled();
    }
    await player.settled();
    return player.calls;
  }

  for (const kind of ["owning", "atomic"]) {
    it(`a writable that is ${kind} differs only as the docs say`, async () => {
      using dir = scratch();
      const found = new Set<string>();
      for (let seed = 0; seed < SEEDS; seed++) {
        const moves = sequence(seed, STANDARD);
        const { out } = await openKind(kind, dir.file("file", OLD), QUICK);
        const ours = await play(out, moves);
        await out[Symbol.asyncDispose]();
        const plain = await play(new WritableStream(), moves);
        ours.forEach(({ move, outcome }, i) => {
          if (outcome === plain[i].outcome) return;
          const before = ours.slice(0, i), after = ours.slice(i + 1);
          const has = (calls: typeof ours, pattern: RegExp) =>
            calls.some(({ move }) => pattern.test(move));
          const aborted = has(after, /abort|broken/);
          if (outcome === "resolved") {
            if (move === "close" && has(before, /close|abort|pipe/i)) {
              return found.add("A second `close` resolves");
            }
            if (aborted) return found.add("`abort` keeps writes already made");
          } else if (move === "write") {
            // Any stream drops its queue; a plain one had merely emptied it sooner.
            if (aborted && moves.includes("large")) return;
          } else if (kind === "atomic") {
            if (
              move === "close"
                ? aborted
                : move === "abort" && has(before, /close/)
            ) {
              return found.add("An abort can cancel an atomic close");
            }
          }
          found.add(`${moves.join(" ")}: call ${i} (${move}) is ${outcome}`);
        });
      }
      const docs = readText(
        new URL("../../docs/durability.md", import.meta.url) as never,
      );
      assert(found.size >= 2);
      assertEquals([...found].filter((text) => !docs.includes(text)), []);
    });
  }

  it("`desiredSize` and `ready` show pressure only past the buffer", async () => {
    using dir = scratch();
    await using out = await openWritable(dir.file(), QUICK);
    const [ours, plain] = [out.getWriter(), new WritableStream().getWriter()];
    for (const writer of [ours, plain]) writer.write("small");
    assertEquals([ours.desiredSize, plain.desiredSize], [1, 0]);
    const large = ours.write("x".repeat(3_000_000));
    assertEquals(ours.desiredSize, 0);
    await large;
  });
});

describe("a writable", () => {
  it("publishes all that a hand-made writer queued, when closed twice", async () => {
    using dir = scratch();
    const out = await openWritable(dir.file(), { atomic: true });
    const writer = new WritableStreamDefaultWriter(out);
    const writes = [..."ABC"].map((chunk) => writer.write(chunk));
    writer.releaseLock();
    await Promise.all([...writes, out.write("D"), out.close(), out.close()]);
    assertEquals(readText(dir.file()), "ABCD");
  });

  it("rejects the first close if the name was taken, whoever closes next", async () => {
    using dir = scratch();
    const out = await openWritable(dir.file(), {
      atomic: true,
      createNew: true,
    });
    dir.file("file", "other");
    const writer = out.getWriter();
    writer.write(new Uint8Array(4 * 2 ** 20));
    await Promise.all([assertCode(writer.close(), "EEXIST"), out.close()]);
    assertEquals(readText(dir.file()), "other");
  });

  it("publishes nothing when it is closed under a running pipe", async () => {
    using dir = scratch();
    const out = await openWritable(dir.file("file", OLD), { atomic: true });
    const { readable, writable } = new TransformStream();
    const piped = failureOf(readable.pipeTo(out));
    await writable.getWriter().write("a part");
    await until(() => out.bytesWritten > 0);
    assertMatch((await failureOf(out.close())).message, /await the pipe/);
    await piped;
    assertEquals([readText(dir.file()), dir.names()], [OLD, ["file"]]);
  });

  it("rejects every flush that a failed write was waiting for", async () => {
    using dir = scratch();
    await using out = await openWritable(dir.file(), QUICK);
    using _ = override(() => ({
      write() {
        throw systemError("EIO", "write", dir.file());
      },
    }));
    await out.write("lost");
    const flushes = [out.flush(), out.flush()];
    await Promise.all(flushes.map((flush) => assertCode(flush, "EIO")));
  });

  it("gives a writer through its writer's constructor", async () => {
    using dir = scratch();
    const out = await openWritable(dir.file(), QUICK);
    const first = out.getWriter(), seen: string[] = [];
    first.releaseLock();
    const other = new WritableStream({
      write: (chunk) => void seen.push(chunk),
    });
    for (const stream of [out, other]) {
      const writer = Reflect.construct(first.constructor, [stream]);
      await Promise.all([writer.write("a"), writer.close()]);
    }
    await turns();
    assertEquals([readText(dir.file()), seen], ["a", ["a"]]);
  });
});
