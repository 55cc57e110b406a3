import { Buffer } from "node:buffer";
import { assertEquals, assertRejects } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { openWritable, UnsupportedError, update } from "../../mod.ts";
import { toStreamNames } from "../../src/sys/windows/structures.ts";
import * as w from "../../src/sys/windows/win32.ts";
import { encode, noise, readText, scratch } from "../support/files.ts";
import { WindowsModel } from "./model.ts";
import { it } from "./set_up.ts";

const HIDDEN = 0x2, SYSTEM = 0x4, TEMPORARY = 0x100;

const REPLACES = {
  update: (path: string) => update(path, () => "new"),
  "an atomic writable": async (path: string) =>
    new Blob(["new"]).stream()
      .pipeTo(await openWritable(path, { atomic: true })),
};

function create(
  windows: WindowsModel,
  path: string,
  bytes: Uint8Array,
  flags = 0,
) {
  const handle = windows.raw.open(path, w.GENERIC_WRITE, w.CREATE_NEW, flags);
  windows.raw.write(handle, bytes, 0);
  windows.raw.close(handle);
}

function attributesOf(windows: WindowsModel, path: string) {
  using file = windows.foreign(path);
  return windows.raw.attributes(file.handle);
}

for (const [name, replace] of Object.entries(REPLACES)) {
  describe(`${name}, on a model of NTFS`, () => {
    it("keeps the attributes that a user sets", async () => {
      using dir = scratch(), windows = new WindowsModel().install();
      const path = dir.file("file", "old");
      using old = windows.foreign(path);
      windows.raw.setAttributes(old.handle, HIDDEN | SYSTEM | TEMPORARY);
      await replace(path);
      assertEquals(attributesOf(windows, path), HIDDEN | SYSTEM);
    });

    it("keeps named streams, of any size", async () => {
      using dir = scratch(), windows = new WindowsModel().install();
      const path = dir.file("file", "old");
      const streams = { ":a:$DATA": noise(150_000), ":b:$DATA": noise(0) };
      for (const [stream, bytes] of Object.entries(streams)) {
        create(windows, path + stream, bytes);
      }
      const flushed: string[] = [];
      windows.before = (call, [handle]) => {
        if (call !== "flush") return;
        flushed.push(windows.handles.get(handle as w.Handle)!.file.path);
      };
      await replace(path);
      assertEquals(windows.handles.size, 0);
      // The file, its directory, and each stream.
      assertEquals(new Set(flushed).size, 4);
      for (const [stream, bytes] of Object.entries(streams)) {
        using kept = windows.foreign(path + stream);
        const into = new Uint8Array(200_000);
        const count = windows.raw.read(kept.handle, into, 0);
        assertEquals(Buffer.compare(into.subarray(0, count), bytes), 0);
      }
    });

    it("writes no plain text in place of an encrypted file", async () => {
      using dir = scratch(), windows = new WindowsModel().install();
      const path = dir.file(), written = new Set<number>();
      create(windows, path, encode("old"), w.FILE_ATTRIBUTE_ENCRYPTED);
      windows.before = (call, [handle]) => {
        if (call !== "write") return;
        written.add(windows.raw.attributes(handle as number));
      };
      await replace(path);
      assertEquals([...written], [w.FILE_ATTRIBUTE_ENCRYPTED]);
      assertEquals(attributesOf(windows, path), w.FILE_ATTRIBUTE_ENCRYPTED);
    });

    it("refuses where the new file does not get encrypted", async () => {
      using dir = scratch(), windows = new WindowsModel().install();
      const path = dir.file();
      create(windows, path, encode("old"), w.FILE_ATTRIBUTE_ENCRYPTED);
      windows.before = (call, args) => {
        if (call === "open") (args[3] as number) &= ~w.FILE_ATTRIBUTE_ENCRYPTED;
      };
      await assertRejects(() => replace(path), UnsupportedError, "encrypted");
      assertEquals([readText(path), ...dir.names()], ["old", "file"]);
    });
  });
}

describe("a chain of FILE_STREAM_INFO", () => {
  it("gives the named streams", () => {
    const chain = Buffer.alloc(200);
    const entries = [[0, 40, "::$DATA"], [40, 0, ":ü.b:$DATA"]] as const;
    for (const [at, next, name] of entries) {
      chain.writeUInt32LE(next, at);
      chain.writeUInt32LE(chain.write(name, at + 24, "utf16le"), at + 4);
    }
    assertEquals(toStreamNames(chain), [":ü.b:$DATA"]);
    assertEquals(toStreamNames(new Uint8Array(64)), []);
  });
});
