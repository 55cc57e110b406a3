import fs from "node:fs";
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { open, openReadable, readFile } from "../../mod.ts";
import { WHOLE_FILE } from "../../src/range.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { decode, noise, RW, scratch } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { countDescriptors, override, trace } from "../support/seam.ts";
import { assertCode, blocksUntil, failureOf } from "../support/waiting.ts";

describe("readFile", () => {
  const CONTENT = noise(1_200_001);

  it("waits for a writer, and reads everything under one lock", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", "old"), RW);
    const lock = await file.lock();
    await assertCode(readFile(file.path, { timeout: 0 }), "ERR_LOCK_TIMEOUT");
    await file.write(0, CONTENT);
    assertEquals(
      await blocksUntil(readFile(file.path), () => lock.release()),
      CONTENT,
    );
    using seen = trace(/^(un)?lock$|^read|^close/);
    const bytes = await readFile(file.path);
    assertMatch(
      seen.calls.join(" "),
      /^(close )?lock( read\w*)+ unlock close$/,
    );
    assertEquals(bytes.buffer.byteLength, CONTENT.length);
  });

  it("survives short reads, and closes on an error or an abort", async () => {
    using dir = scratch();
    const path = dir.file("file", CONTENT);
    using descriptors = countDescriptors();
    let onRead = () => {};
    using _ = override((real) => ({
      readCached(file, into, position) {
        onRead();
        return real.read(file, into.subarray(0, 99_999), position);
      },
    }));
    assertEquals(await readFile(path), CONTENT);
    const controller = new AbortController();
    onRead = () => controller.abort("enough");
    const { signal } = controller;
    assertEquals(await failureOf(readFile(path, { signal })), "enough");
    onRead = () => {
      throw systemError("EIO", "read", path);
    };
    await assertCode(readFile(path), "EIO");
    await assertCode(readFile(dir.file("missing")), "ENOENT");
    await assertCode(readFile(dir.root), "EISDIR");
    assertEquals(descriptors.open, 0);
  });

  it("gives nothing of an empty file, and all of one that only claims to be", async () => {
    using dir = scratch();
    assertEquals(await readFile(dir.file("empty", "")), new Uint8Array());
    const path = dir.file("file", CONTENT);
    using _ = override((real) => ({
      stat: (filePath) => ({ ...real.stat(filePath)!, size: 0 }),
    }));
    assertEquals(await readFile(path), CONTENT);
    const stream = await openReadable(path);
    assertEquals(await new Response(stream).bytes(), CONTENT);
  });

  it("names the cure for a file that does not fit in memory", async () => {
    using dir = scratch();
    using _ = override((real) => ({
      stat: (filePath) => ({ ...real.stat(filePath)!, size: 2 ** 52 }),
    }));
    const path = dir.file("file", "");
    await assertRejects(() => readFile(path), RangeError, "use openReadable");
  });
});

describe("readFile of a small file", () => {
  it("is under one lock, and leaves nothing open", async () => {
    using dir = scratch();
    const path = dir.file("file", "small");
    using seen = trace(/^(un)?lock$|^read|^close|^open/);
    assertEquals(decode(await readFile(path, { last: 3 })), "all");
    assertMatch(seen.calls.join(" "), /^open lock( read\w*)+ unlock close$/);
  });

  it("waits for another process's writer", async () => {
    using dir = scratch();
    const path = dir.file("file", "small");
    using kernel = observe(path);
    kernel.set(WHOLE_FILE, "exclusive");
    await blocksUntil(readFile(path), () => kernel.set(WHOLE_FILE, null));
  });

  it("stands back for a writer of this thread that waits", async () => {
    using dir = scratch();
    await using file = await open(dir.file("file", "old"), RW);
    const reader = await openReadable(file.path);
    const written = file.write(0, "new"), read = readFile(file.path);
    await blocksUntil(read, () => reader.cancel());
    await written;
    assertEquals(decode(await read), "new");
  });

  it("stands back for a writer behind the gate", async () => {
    using dir = scratch();
    const path = dir.file("file", "small");
    using kernel = observe(path);
    kernel.set(WHOLE_FILE, "exclusive", "gate");
    using seen = trace(/^(lock|findLock)$/);
    await readFile(path);
    assertMatch(seen.calls.join(" "), /^(findLock ){3}/);
  });

  for (const change of ["replaced", "lengthened"]) {
    it(`gives what is there once locked, if it was just ${change}`, async () => {
      using dir = scratch();
      const path = dir.file("file", "old");
      const content = change === "replaced" ? "new" : "longer";
      let changed = false;
      using _ = override((real) => ({
        lock(...args) {
          if (!changed && change === "replaced") {
            fs.renameSync(path, `${path}.1`);
          }
          if (!changed) fs.writeFileSync(path, content);
          changed = true;
          return real.lock(...args);
        },
      }));
      assertEquals(decode(await readFile(path)), content);
    });
  }
});
