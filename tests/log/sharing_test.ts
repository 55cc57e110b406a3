import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { follow, LineStream, openLog } from "../../mod.ts";
import { parseRecord, recordsOf } from "../programs/log_records.ts";
import { crowd, programPath, start } from "../support/child.ts";
import { readText, scratch } from "../support/files.ts";
import { runtimeFor } from "../support/runtimes.ts";

const OPTIONS = { rotate: { maxBytes: 2 ** 20, keep: 1000 }, durable: false };

/** From the oldest file to the log itself. */
function linesIn(dir: ReturnType<typeof scratch>) {
  const ages = dir.names().map((_, age) => age).reverse();
  return ages.flatMap((age) => {
    const text = readText(dir.file(age ? `log.${age}` : "log"));
    const lines = text.split("\n");
    assertEquals(lines.pop(), "");
    assert(lines.length > 0, `an empty file was rotated to age ${age}`);
    assert(text.length <= OPTIONS.rotate.maxBytes || lines.length === 1);
    return lines;
  });
}

function assertComplete(lines: string[], writers: number, count: number) {
  const counts = Array(writers).fill(0);
  for (const line of lines.filter(Boolean)) {
    const { writer, index, whole } = parseRecord(line);
    assert(whole, `a broken record: ${line.slice(0, 40)}`);
    assertEquals(index, counts[writer]++);
  }
  assertEquals(counts, Array(writers).fill(count));
  assertEquals(lines.length, writers * (count + count / 10));
}

async function linesUntil(last: string, bytes: ReadableStream<Uint8Array>) {
  const lines = [];
  for await (const line of bytes.pipeThrough(new LineStream())) {
    if (line === last) break;
    lines.push(line);
  }
  return lines;
}

describe("a shared log", () => {
  it("keeps every record of 8 Deno and Bun processes, and a follower gets the same", async () => {
    using dir = scratch();
    const path = dir.file("log");
    await using group = crowd(
      8,
      (i) => start(runtimeFor(i), "log.write", path, i, 300, OPTIONS),
    );
    const following = linesUntil("end", follow(path));
    await using log = await openLog(path, OPTIONS);
    await group.go();
    await group.succeed().finally(() => log.append("end"));
    const followed = await following;
    const lines = linesIn(dir).slice(0, -1);
    assertComplete(lines, 8, 300);
    // Each writer has a record that fills a file. Any more depend on their order.
    assert(dir.names().length > 8, `${dir.names()}`);
    assertEquals(followed.length, lines.length);
    assertEquals(followed.findIndex((line, i) => line !== lines[i]), -1);
  });

  it("keeps every record of Workers, and of several logs in one thread", async () => {
    using dir = scratch();
    const path = dir.file("log");
    await Promise.all([0, 1, 2, 3].map(async (writer) => {
      if (writer < 2) {
        const workerData = { path, writer, count: 200, options: OPTIONS };
        const worker = new Worker(programPath("log_worker"), { workerData });
        await once(worker, "message");
        return void await worker.terminate();
      }
      await using log = await openLog(path, OPTIONS);
      for (const record of recordsOf(writer, 200)) await log.append(record);
    }));
    assertComplete(linesIn(dir), 4, 200);
  });

  for (const index of [0, 1]) {
    it(`is not harmed by a ${runtimeFor(index)} writer that is killed halfway through a record`, async () => {
      using dir = scratch();
      const path = dir.file("log");
      await using log = await openLog(path);
      await log.append("before");
      await using victim = start(runtimeFor(index), "log.dieHalfway", path);
      await victim.exited;
      await log.append("after");
      const text = readText(path);
      assertMatch(text, /^before\nacknowledged\nx+\nafter\n$/);
      assert(text.length < 2 ** 21);
    });
  }
});
