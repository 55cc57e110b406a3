import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { createFfi } from "../../src/sys/ffi.ts";
import { ioCalls } from "../../src/sys/posix/io.ts";
import { Libc } from "../../src/sys/posix/libc.ts";
import { LINUX } from "../../src/sys/posix/linux_abi.ts";
import { encode, readText, scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";

describe("a helper thread that has died", () => {
  itUnless(
    needs.linux,
    "leaves its writes, queued or later, to the caller",
    async () => {
      using dir = scratch();
      const path = dir.file(), ffi = createFfi();
      // Only the helper goes by the library's name, and it dies of this one.
      // Deno prints that error.
      const libc = new Libc(
        { ...ffi, load: (_name, symbols) => ffi.load(LINUX.library, symbols) },
        { ...LINUX, library: dir.file("missing.so") },
      );
      const { writeInBackground } = ioCalls(libc);
      const fd = fs.openSync(path, "a");
      using _ = { [Symbol.dispose]: () => fs.closeSync(fd) };
      const file = { fd, path, read: false, write: true, append: true };
      for (const [before, text] of [["", "queued"], ["queued", " later"]]) {
        const write = writeInBackground!(file, encode(text), 0);
        await write.ready;
        assertEquals(readText(path), before);
        assertEquals([write.finish(), readText(path)], [
          text.length,
          before + text,
        ]);
      }
    },
  );
});
