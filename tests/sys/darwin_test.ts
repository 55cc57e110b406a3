// macOS cannot run here. The numbers below are from xnu's bsd/sys/fcntl.h.
import fs from "node:fs";
import { constants } from "node:os";
import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { UnsupportedError } from "../../mod.ts";
import { WHOLE_FILE } from "../../src/range.ts";
import type { Ffi } from "../../src/sys/ffi.ts";
import { filePathOf } from "../../src/sys/file_path.ts";
import { HelperThread } from "../../src/sys/helper_thread.ts";
import { createDarwin } from "../../src/sys/posix/darwin.ts";
import { decode, readText, scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { thisRuntime } from "../support/runtimes.ts";
import { assertCode } from "../support/waiting.ts";

type Code = keyof typeof constants.errno;
/** Gives the name of an error to fail the call. */
type Answer = (name: string, ...args: never[]) => Code | void;

const FILE = { fd: 7, path: "a.db", read: true, write: true, append: false };

/** The macOS calls, over a C library that records them. */
function fakeMac(answer: Answer = () => {}, arch: "x64" | "arm64" = "arm64") {
  const errno = new Int32Array(1);
  const loaded: string[] = [], calls: unknown[][] = [];
  const fake = (name: string) => (...args: never[]) => {
    if (name === "__error") return 1n;
    calls.push([name, ...structuredClone(args)]);
    const code = answer(name, ...args);
    if (code) errno[0] = constants.errno[code];
    return code ? -1 : 0;
  };
  const ffi: Ffi = {
    load(library, symbols) {
      assertEquals(library, "/usr/lib/libSystem.B.dylib");
      const names = Object.keys(symbols);
      loaded.push(...names);
      return Object.fromEntries(names.map((n) => [n, fake(n)])) as never;
    },
    addressOf: () => 1,
    memoryAt: () => errno.buffer,
  };
  return { sys: createDarwin(ffi, arch), loaded, calls };
}

function flock(start: bigint, length: bigint, type: number, pid = 0) {
  const view = new DataView(new ArrayBuffer(24));
  view.setBigInt64(0, start, true);
  view.setBigInt64(8, length, true);
  view.setInt32(16, pid, true);
  view.setInt16(20, type, true);
  return new Uint8Array(view.buffer);
}

describe("macOS, through a fake C library", () => {
  it("binds no variadic function, and the stat calls with 64-bit inodes", () => {
    const common =
      "__error __fcntl flock fsync getcwd getrlimit lockf poll pread pwrite renamex_np write";
    for (
      const [arch, suffix] of [["arm64", ""], ["x64", "$INODE64"]] as const
    ) {
      assertEquals(
        [...new Set(fakeMac(undefined, arch).loaded)].sort(),
        [...common.split(" "), `fstat${suffix}`, `stat${suffix}`].sort(),
      );
    }
  });

  it("encodes locks for F_OFD_SETLK", () => {
    const { sys, calls } = fakeMac();
    const range = { start: 2 ** 32 + 3, end: 2 ** 33 + 8 };
    sys.lock(FILE, "data", range, "exclusive");
    sys.lock(FILE, "data", { start: 5, end: Infinity }, "shared");
    sys.unlock(FILE, "gate", range, null);
    assertEquals(calls, [
      ["__fcntl", 7, 90, flock(2n ** 32n + 3n, 2n ** 32n + 5n, 3)],
      ["__fcntl", 7, 90, flock(5n, 2n ** 62n - 6n, 1)],
      ["__fcntl", 7, 90, flock(2n ** 62n + 2n ** 32n + 3n, 2n ** 32n + 5n, 2)],
    ]);
  });

  it("decodes the answers of F_OFD_GETLK", () => {
    const find = (answer: Uint8Array) =>
      fakeMac((_name, _fd, command: number, request: Uint8Array) => {
        assertEquals(command, 92);
        request.set(answer);
      }).sys.findLock(FILE, "data", WHOLE_FILE, "exclusive");
    assertEquals(find(flock(0n, 0n, 2)), null);
    assertEquals(
      find(flock(2n ** 40n, 9n, 3, -1)),
      { start: 2 ** 40, end: 2 ** 40 + 9, mode: "exclusive", foreign: false },
    );
    assertEquals(
      find(flock(4n, 0n, 1, 501)),
      { start: 4, end: Infinity, mode: "shared", foreign: true, pid: 501 },
    );
  });

  it("tells a busy lock from a network mount, which has no OFD locks", () => {
    const lock = (code: Code) =>
      fakeMac(() => code).sys.lock(FILE, "data", WHOLE_FILE, "shared");
    assertEquals(lock("EAGAIN"), false);
    assertThrows(() => lock("ENOTSUP"), UnsupportedError, "a.db");
  });

  it("syncs with F_FULLFSYNC, and with fsync only where that is refused", () => {
    const sync = (code?: Code) => {
      const mac = fakeMac((name) => name === "__fcntl" ? code : undefined);
      mac.sys.sync(FILE, "data");
      return mac.calls.map((call) => call.slice(0, 3));
    };
    const full = ["__fcntl", 7, 51];
    assertEquals(sync(), [full]);
    for (const code of ["ENOTSUP", "ENOTTY", "EINVAL"] as const) {
      assertEquals(sync(code), [full, ["fsync", 7]]);
    }
    assertThrows(() => sync("EIO"), Error, "EIO");
  });

  itUnless(
    needs.linux || thisRuntime !== "deno" && "needs Deno",
    "leaves an asynchronous sync to Deno, unless that is refused",
    async () => {
      using dir = scratch();
      const callsToSync = async (path: string) => {
        const { sys, calls } = fakeMac(), fd = fs.openSync(path, "w");
        using _ = { [Symbol.dispose]: () => fs.closeSync(fd) };
        await sys.syncAsync({ ...FILE, fd }, "data");
        return calls.map(([name]) => name);
      };
      assertEquals(await callsToSync(dir.file()), []);
      assertEquals(await callsToSync("/dev/null"), ["__fcntl"]);
    },
  );

  itUnless(
    needs.linux,
    "hides no failure of a sync on the helper",
    async () => {
      // Deno's own sync refuses this file, and so leaves it to the helper.
      const fd = fs.openSync("/dev/null", "w"), { prototype } = HelperThread;
      const { runToEnd } = prototype;
      using _ = {
        [Symbol.dispose]:
          () => (prototype.runToEnd = runToEnd, fs.closeSync(fd)),
      };
      const sync = async (code: Code) => {
        const calls: string[] = [], errno = constants.errno[code];
        prototype.runToEnd = ([name]) => {
          calls.push(name);
          const job = { done: true, result: name === "fsync" ? 0 : -1, errno };
          return { job, ended: Promise.resolve() } as never;
        };
        await fakeMac().sys.syncAsync({ ...FILE, fd }, "data");
        return calls;
      };
      assertEquals(await sync("ENOTTY"), ["__fcntl", "fsync"]);
      await assertCode(sync("EIO"), "EIO");
    },
  );

  itUnless(needs.posix, "publishes with RENAME_EXCL, or else a link", () => {
    using dir = scratch();
    const from = filePathOf(dir.file("from", "new")),
      to = filePathOf(dir.file("to"));
    const { sys, calls } = fakeMac(() => "EEXIST");
    assertThrows(() => sys.renameNew(from, to), Error, "EEXIST");
    assertEquals(
      calls[0].map((arg) => arg instanceof Uint8Array ? decode(arg) : arg),
      ["renamex_np", `${from.path}\0`, `${to.path}\0`, 4],
    );
    fakeMac(() => "ENOTSUP").sys.renameNew(from, to);
    assertEquals([readText(to.path), ...dir.names()], ["new", "to"]);
  });

  itUnless(needs.posix, "refuses a descriptor that is not the file's", () => {
    using dir = scratch();
    const request = { ...FILE, create: "ifMissing", mode: 0o600 } as const;
    // The fake `fstat` leaves the inode number 0, as for some other file.
    const open = () => fakeMac().sys.open(filePathOf(dir.file()), request);
    assertThrows(open, UnsupportedError, "no real descriptor");
  });
});
