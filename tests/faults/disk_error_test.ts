import { assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import {
  createOnce,
  open,
  openLog,
  openWritable,
  transform,
  update,
} from "../../mod.ts";
import { createFfi } from "../../src/sys/ffi.ts";
import { cString, Libc } from "../../src/sys/posix/libc.ts";
import { LINUX } from "../../src/sys/posix/linux_abi.ts";
import { stagingBy } from "../atomic/staging.ts";
import { readText } from "../support/files.ts";
import { assertCode } from "../support/waiting.ts";
import { Disk } from "./disk.ts";
import { itFaults } from "./support.ts";
import { CREATES, OVERWRITES, REPLACES, SAVES } from "./versions.ts";

const TOO_MUCH = "x".repeat(20 * 2 ** 20);

describe("a full disk", () => {
  for (const kind of ["tmpfs", "ext4"] as const) {
    for (const [how, save] of Object.entries(SAVES)) {
      itFaults(
        `fails ${how}, which lets go of the file [${kind}]`,
        async () => {
          using disk = Disk[kind]();
          const staged = how in REPLACES || /atomic|createOnce/.test(how);
          for (
            const route of staged
              ? ["unnamed", "hidden"] as const
              : ["unnamed"] as const
          ) {
            using _ = stagingBy(route);
            const path = disk.file("file", how in CREATES ? undefined : "old");
            const error = await assertCode(
              save(path, TOO_MUCH, true),
              "ENOSPC",
            );
            assertEquals([error.path, disk.descriptors()], [path, []]);
            if (staged) {
              assertEquals(
                disk.names().map((name) => readText(disk.file(name))),
                how in CREATES ? [] : ["old"],
              );
            }
          }
          // The space of a staged file has come back.
          if (how in REPLACES || how in OVERWRITES) {
            await save(disk.file(), "new", true);
          }
        },
      );
    }
  }

  for (const end of ["close", Symbol.asyncDispose] as const) {
    itFaults(
      `fails ${
        end === "close" ? end : "dispose"
      } if only the buffered bytes do not fit`,
      async () => {
        using disk = Disk.tmpfs();
        const out = await openWritable(disk.file());
        await out.write(new Uint8Array(2 ** 20));
        await out.write("one more");
        await assertCode(out[end](), "ENOSPC");
        assertEquals(disk.descriptors(), []);
      },
    );
  }

  itFaults("fails a replace whose attributes do not fit", async () => {
    using disk = Disk.ext4();
    const path = disk.file("file", "old");
    const { setxattr } = new Libc(createFfi(), LINUX).load({
      setxattr: {
        parameters: ["buffer", "buffer", "buffer", "u64", "i32"],
        result: "i32",
      },
    });
    // Too large for the inode. One alone could share the old file's block.
    for (const name of ["user.a", "user.b"]) {
      assertEquals(
        setxattr(cString(path), cString(name), new Uint8Array(300), 300, 0),
        0,
      );
    }
    disk.fill();
    const error = await assertCode(update(path, () => ""), "ENOSPC");
    assertEquals([error.syscall, readText(path), disk.descriptors()], [
      "setxattr",
      "old",
      [],
    ]);
  });
});

/** A staged file of this size is synced before anything else is done with it. */
const LARGE = new Uint8Array(2 ** 20);

/** Each calls `fail` when its file is open, and has an old content of "old". */
const ON_A_DEAD_DISK: Record<
  string,
  [string, (path: string, fail: () => void) => Promise<unknown>]
> = {
  "a write": ["write", async (path, fail) => {
    await using out = await openWritable(path, { start: 0, bufferSize: 0 });
    fail();
    await out.write("new");
  }],
  "the flush of a dispose": ["write", async (path, fail) => {
    await using out = await openWritable(path, { start: 0 });
    fail();
    await out.write("new");
  }],
  "the sync of a close": ["fsync", async (path, fail) => {
    const file = await open(path, { write: true, lock: "exclusive" });
    await file.write(3, "er");
    fail();
    await file.close();
  }],
  "the sync of a synchronous dispose": ["fsync", async (path, fail) => {
    using file = await open(path, { write: true, lock: "exclusive" });
    file.writeSync(3, "er");
    fail();
  }],
  "the sync of an atomic close": ["fsync", async (path, fail) => {
    const out = await openWritable(path, { atomic: true });
    await out.write(LARGE);
    await out.flush();
    fail();
    await out.close();
  }],
  "the staging of an update": [
    "open",
    (path, fail) => update(path, () => (fail(), "new")),
  ],
  "the read of a transform": ["read", (path, fail) =>
    transform(
      path,
      new TransformStream({
        // With any output, its write could be the first to fail.
        transform: () => fail(),
      }),
    )],
  "the write of a transform": [
    "write",
    (path, fail) =>
      transform(
        path,
        new TransformStream({
          transform() {},
          flush: (out) => (fail(), out.enqueue("new")),
        }),
      ),
  ],
  "the sync of a createOnce": [
    "fsync",
    (path, fail) =>
      createOnce(
        `${path}.new`,
        (out) => out.write(LARGE).then(() => out.flush()).then(fail),
      ),
  ],
  "the sync of a log": ["fsync", async (path, fail) => {
    await using log = await openLog(path);
    await log.append("new");
    fail();
  }],
};

describe("EIO from a disk that has died", () => {
  // Several chunks, so that some are read after the first is seen.
  const old = "old".repeat(400_000);
  for (const [name, [syscall, run]] of Object.entries(ON_A_DEAD_DISK)) {
    itFaults(
      `reaches the caller from ${name}, which lets go of the file`,
      async () => {
        using disk = Disk.ext4();
        const path = disk.file("file", old);
        const error = await assertCode(run(path, () => disk.cutPower()), "EIO");
        assertEquals([error.syscall, disk.descriptors()], [syscall, []]);
        disk.reboot();
        assertEquals([readText(path) === old, disk.names()], [true, ["file"]]);
      },
    );
  }
});
