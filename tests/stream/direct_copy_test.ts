import { Buffer } from "node:buffer";
import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { open, openReadable, openWritable } from "../../mod.ts";
import { system } from "../../src/sys/current.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { encode, noise, readText, RW, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { itUnless } from "../support/platform.ts";
import { override } from "../support/seam.ts";
import {
  assertCode,
  blocksUntil,
  failureOf,
  turns,
} from "../support/waiting.ts";

const MiB = 2 ** 20;
// A period that divides no step, so that bytes in the wrong place show.
const CONTENT = Buffer.alloc(13 * MiB + 1, noise(100_003));
const FAST = { durable: false } as const;

const it = (name: string, body: () => Promise<void>) =>
  itUnless(!system().copier && "needs copy_file_range", name, body);

const holds = (path: string, ...parts: Uint8Array[]) =>
  fs.readFileSync(path).equals(Buffer.concat(parts));

/** Calls `before` ahead of each copy in the kernel, which `false` refuses. */
function watchCopies(before: (count: number) => unknown = () => {}) {
  const copies = {
    count: 0,
    ...override(({ copier, read }) => ({
      // Whatever the file system, everything counts as cached.
      readCached: read,
      // Or a busy machine would pass for a slow disk, which gets chunks.
      writeInBackground: undefined,
      copier: {
        ...copier!,
        copy: (...args) =>
          before(copies.count++) === false ? 0 : copier!.copy(...args),
      },
    })),
  };
  return copies;
}

describe("a pipe from a file into a file", () => {
  it("copies in the kernel, under both locks, and shows its progress", async () => {
    using dir = scratch();
    using source = observe(dir.file("from", CONTENT));
    using target = observe(dir.file("to", ""));
    const out = await openWritable(dir.file("to"), FAST);
    const seen: [number, string][] = [];
    using _ = watchCopies(() =>
      seen.push([out.bytesWritten, source.map(1) + target.map(1)])
    );
    await (await openReadable(dir.file("from"))).pipeTo(out);
    assertEquals(seen.slice(0, 2), [[0, "sX"], [2 * MiB, "sX"]]);
    assertEquals(out.bytesWritten, CONTENT.length);
    assert(holds(dir.file("to"), CONTENT));
    assert(source.isFree() && target.isFree());
  });

  it("keeps ranges, and the order of what was written before and after", async () => {
    using dir = scratch();
    await using from = await open(dir.file("from", CONTENT));
    await using to = await open(dir.file("to", "01234"), RW);
    const out = to.writable({ start: 2 });
    await out.write("head");
    using copies = watchCopies();
    await from.readable({ start: 7, end: 5 * MiB })
      .pipeTo(out, { preventClose: true });
    await out.write("tail");
    await out.close();
    const middle = CONTENT.subarray(7, 5 * MiB);
    assert(holds(to.path, encode("01head"), middle, encode("tail")));
    assert(copies.count > 0);
  });

  it("goes on with chunks where the kernel refuses, and back", async () => {
    using dir = scratch();
    using copies = watchCopies((count) => count !== 1);
    await (await openReadable(dir.file("from", CONTENT)))
      .pipeTo(await openWritable(dir.file("to"), { ...FAST, atomic: true }));
    assert(holds(dir.file("to"), CONTENT));
    assert(copies.count > 2);
  });

  it("leaves to chunks an append, and the write that takes the lock", async () => {
    using dir = scratch();
    const path = dir.file("from", CONTENT);
    using copies = watchCopies();
    const log = await openWritable(dir.file("log", "a"), {
      ...FAST,
      append: true,
    });
    await (await openReadable(path)).pipeTo(log);
    assertEquals(copies.count, 0);
    assert(holds(dir.file("log"), encode("a"), CONTENT));

    await using to = await open(dir.file("to"), RW);
    using kernel = observe(to.path);
    using _ = watchCopies(() => assertEquals(kernel.map(1), "X"));
    await (await openReadable(path)).pipeTo(to.writable());
    assert(holds(to.path, CONTENT));
  });

  it("does not overtake the chunk of a read that was given up", async () => {
    using dir = scratch();
    const stream = await openReadable(dir.file("from", CONTENT));
    const out = await openWritable(dir.file("to"), FAST);
    using _ = watchCopies();
    {
      using _slow = override(() => ({ readCached: () => "uncached" }));
      const reader = stream.getReader();
      reader.read().catch(() => {});
      reader.releaseLock();
      await turns();
    }
    await stream.pipeTo(out);
    assert(holds(dir.file("to"), CONTENT));
  });

  it("comes after a write that still waits for its lock, and then copies", async () => {
    using dir = scratch();
    await using to = await open(dir.file("to", ""), RW);
    using kernel = observe(to.path);
    const all = { start: 0, end: Infinity }, head = noise(256 * 1024, 2);
    kernel.set(all, "shared");
    using copies = watchCopies();
    const out = to.writable(), written = out.write(head);
    const piped = (await openReadable(dir.file("from", CONTENT))).pipeTo(out);
    await blocksUntil(piped, () => kernel.set(all, null));
    await written;
    assert(holds(to.path, head, CONTENT));
    assert(copies.count > 0);
  });

  it("does not overtake a chunk that the pipe has read ahead", async () => {
    using dir = scratch();
    using _ = watchCopies((count) => count > 0);
    const { pipeTo } = ReadableStream.prototype;
    // The standard leaves it to a runtime how far a pipe reads ahead.
    ReadableStream.prototype.pipeTo = async function (destination) {
      const reader = this.getReader(), writer = destination.getWriter();
      for (let last = await reader.read(); !last.done;) {
        const next = await reader.read();
        await writer.write(last.value);
        last = next;
      }
      await writer.close();
    };
    try {
      await (await openReadable(dir.file("from", CONTENT)))
        .pipeTo(await openWritable(dir.file("to"), FAST));
    } finally {
      ReadableStream.prototype.pipeTo = pipeTo;
    }
    assert(holds(dir.file("to"), CONTENT));
  });

  it("stops at an abort, and loses no byte between the two", async () => {
    using dir = scratch();
    const controller = new AbortController();
    const stream = await openReadable(dir.file("from", CONTENT));
    const out = await openWritable(dir.file("to"), FAST);
    using _ = watchCopies((count) => {
      if (count === 1) controller.abort("enough");
    });
    const { signal } = controller;
    const options = { signal, preventAbort: true, preventCancel: true };
    assertEquals(await failureOf(stream.pipeTo(out, options)), "enough");
    await out.close();
    assert(out.bytesWritten < CONTENT.length);
    const rest = Buffer.concat(await Array.fromAsync(stream));
    assert(holds(dir.file("to"), CONTENT.subarray(0, out.bytesWritten)));
    assert(rest.equals(CONTENT.subarray(out.bytesWritten)));
  });

  it("fails as with chunks on a full disk, a short range or a held stream", async () => {
    using dir = scratch();
    const path = dir.file("from", CONTENT), to = dir.file("to", "old");
    {
      using _ = watchCopies((count) => count === 0);
      using _full = override(() => ({
        write() {
          throw systemError("ENOSPC", "write", to);
        },
      }));
      const out = await openWritable(to, { atomic: true });
      await assertCode((await openReadable(path)).pipeTo(out), "ENOSPC");
      assertEquals(readText(to), "old");
    }
    using copies = watchCopies();
    const short = await openWritable(to, { ...FAST, end: 3 * MiB });
    await using stream = await openReadable(path);
    await assertRejects(() => stream.pipeTo(short), RangeError, "widen");
    assert(holds(to, CONTENT.subarray(0, 3 * MiB)));

    await using held = await openWritable(to, FAST);
    await using again = await openReadable(path);
    held.getWriter();
    copies.count = 0;
    await assertRejects(() => again.pipeTo(held), TypeError);
    assertEquals((await again.getReader().read()).value![0], CONTENT[0]);
    assertEquals(copies.count, 0);
  });

  it("syncs what the kernel has copied", async () => {
    using dir = scratch();
    const out = await openWritable(dir.file("to", "x"), { start: 0 });
    let syncs = 0;
    using copies = watchCopies();
    using _ = override(() => ({
      syncAsync: () => Promise.resolve(void syncs++),
    }));
    await (await openReadable(dir.file("from", CONTENT), { end: 2 * MiB }))
      .pipeTo(out);
    assertEquals([copies.count, syncs], [1, 1]);
  });
});
