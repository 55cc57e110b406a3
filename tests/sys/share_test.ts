// The calls for network mounts, on a local disk. tests/network has real servers.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { assert, assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import * as ls from "../../mod.ts";
import { launch, programPath } from "../support/child.ts";
import {
  decode,
  readText,
  RW,
  scratch,
  seeded,
  textOf,
} from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { assertCode, failureOf, isPending, until } from "../support/waiting.ts";
import { kernelModeAt, onShare } from "./on_share.ts";

const addOne = (bytes: Uint8Array | null) =>
  String(Number(bytes ? decode(bytes) : 0) + 1);

for (const type of ["nfs", "cifs"] as const) {
  const it = (name: string, body: () => Promise<void>) =>
    itUnless(needs.linux || needs.cachedReads, name, body);

  describe(`on a mount of type ${type}`, () => {
    it("no asynchronous call asks the server in this thread", async () => {
      using dir = onShare(type);
      const path = dir.file("file");
      await ls.createOnce(path, (out) => out.write("1"));
      await Promise.all([ls.update(path, addOne), ls.update(path, addOne)]);
      await ls.writeFile(dir.file("new/file"), "1", { createParents: true });
      await ls.updateJson(dir.file("new/file"), (n: number) => n + 1);
      (await ls.lock([path, dir.file("new/lock")])).release();
      await ls.holders(path);
      await ls.transform(path, new TransformStream());
      for (const options of [{ append: true }, { atomic: true }, {}]) {
        await ls.openReadable(dir.file("source", "abc")).then(async (source) =>
          source.pipeTo(await ls.openWritable(path, options))
        );
      }
      for (
        const file of [
          await ls.open(path, RW),
          await ls.createTemp({ dir: dir.root }),
        ]
      ) {
        await using _ = file;
        (await file.lock()).release();
        await file.stat();
        await file.write(0, "abcdef");
        await file.truncate(4);
        await file.sync();
        assertEquals([
          await file.size(),
          decode(await file.read(0, 9)),
          await textOf(file.readable()),
        ], [4, "abcd", "abcd"]);
      }
      await using appender = await ls.open(path, { append: true });
      await new Response("e").body!.pipeTo(appender.writable());
      assertEquals(decode(await ls.readFile(path)), "abcde");
      await dir.settled();
      assertEquals(dir.names().filter((name) => name.startsWith(".")), []);
      assertEquals(dir.blocking[0], undefined);
    });

    it("nor does a rotating log, or its follower", async () => {
      using dir = onShare(type);
      const log = dir.file("log");
      const lines = ls.followLines(log).getReader();
      await using writer = await ls.openLog(log, { rotate: { maxBytes: 8 } });
      for (const text of ["one", "two", "three", "four"]) {
        await writer.append(text);
        assertEquals((await lines.read()).value!.text, text);
      }
      await lines.cancel();
      await writer.close();
      assertEquals(dir.names(), ["log", "log.1", "log.2"]);
      assertEquals(dir.blocking[0], undefined);
    });

    it("timeout and signal end a call to a silent server, which then leaves nothing", async () => {
      using dir = onShare(type);
      const path = dir.file("file", "1"), reason = new Error("enough");
      await using file = await ls.open(path, RW);
      const resume = dir.stall(), controller = new AbortController();
      const calls = (options: ls.WaitOptions) =>
        [
          file.lock(options),
          file.write(0, "x", options),
          ls.openReadable(path, options),
          ls.openReadable(path, { ...options, lock: false }),
          ls.lock(path, options),
          ls.writeFile(path, "x", options),
          ls.readJson(path, options),
          ls.openWritable(path, options),
          ls.openWritable(path, { ...options, atomic: true }),
          ls.update(path, addOne, options),
          ls.createOnce(dir.file("new"), () => {}, options),
        ].map(failureOf);
      const aborted = calls({ signal: controller.signal });
      for (const error of await Promise.all(calls({ timeout: 1 }))) {
        assertEquals(error.code, "ERR_LOCK_TIMEOUT");
      }
      controller.abort(reason);
      for (const error of await Promise.all(aborted)) {
        assert(error === reason, error);
      }
      const patient = ls.update(path, addOne);
      assert(await isPending(patient));
      await resume();
      await patient;
      await until(() => dir.names().length === 1);
      assertEquals(readText(path), "2");
    });

    it("a synchronous call overtakes an attempt whose answer is on its way", async () => {
      using dir = onShare(type);
      const path = dir.file("file", "abc");
      await using first = await ls.open(path, RW),
        second = await ls.open(path, RW);
      for (let hops = 0; hops < 4; hops++) {
        const asked = first.lock();
        for (let hop = 0; hop < hops; hop++) await dir.settled();
        try {
          second.writeSync(0, "x");
        } catch (error) {
          assertEquals((error as { code: string }).code, "EDEADLK");
          assert(
            !await isPending(asked),
            "it waited for a lock that was never granted",
          );
        }
        (await asked).release();
      }
      assertEquals(readText(path), "xbc");
    });

    it("the kernel's locks are those that were granted, through any mix of asks and aborts", async () => {
      using dir = onShare(type);
      const path = dir.file("file", ""), random = seeded(12), SIZE = 8;
      await using file = await ls.open(path, RW);
      const held = new Set<ls.RangeLock>();
      let granted = 0;
      for (let trial = 0; trial < 40; trial++) {
        const controller = new AbortController(), asks = [];
        for (let step = 0; step < 6; step++) {
          const start = random(SIZE), end = start + 1 + random(SIZE - start);
          const mode = type === "cifs" || random(2) ? "exclusive" : "shared";
          asks.push(
            file.lock({ start, end, mode, signal: controller.signal }).then(
              (lock) => (granted++, held.add(lock)),
              () => {},
            ),
          );
          for (let hop = random(4); hop > 0; hop--) await dir.settled();
          for (const lock of held) {
            if (random(2) && held.delete(lock)) lock.release();
          }
        }
        controller.abort();
        await Promise.all(asks);
        await dir.settled();
        for (let start = 0; start < SIZE; start++) {
          const wanted = [...held].find((lock) =>
            lock.start <= start && start < lock.end
          );
          const found = kernelModeAt(path, start);
          // SMB keeps a lock whole while any part of it is needed.
          if (wanted || type === "nfs" || held.size === 0) {
            assertEquals(found, wanted?.mode, `trial ${trial}, byte ${start}`);
          }
        }
      }
      assert(granted > 20, `only ${granted} were granted`);
    });
  });
}

describe("on a network mount", () => {
  itUnless(
    needs.linux,
    "a log that is kept out at an exit reports its loss, and appends nothing unlocked",
    async () => {
      using dir = scratch();
      const path = dir.file("log");
      await using _ = await ls.open(path, { ...RW, lock: "exclusive" });
      await using child = launch([
        ...scriptCommand(thisRuntime, programPath("share_log")),
        path,
      ]);
      const { stderr } = await child.exited;
      assert(stderr.includes("EBUSY"), stderr);
      assertEquals(readText(path), "");
    },
  );

  itUnless(
    needs.linux,
    "without lasting ids, a replace is refused before anything is touched",
    async () => {
      using dir = onShare("cifs", []);
      const path = dir.file("file", "1");
      await assertCode(ls.update(path, addOne), "ERR_UNSUPPORTED");
      await assertCode(
        ls.openWritable(path, { atomic: true }),
        "ERR_UNSUPPORTED",
      );
      await assertCode(
        ls.openLog(path, { rotate: { maxBytes: 1 } }),
        "ERR_UNSUPPORTED",
      );
      assertEquals([dir.names(), readText(path)], [["file"], "1"]);
    },
  );

  itUnless(
    needs.linux,
    "a terminated Worker lets go of its locks",
    async () => {
      using dir = scratch();
      const path = dir.file("file");
      const worker = new Worker(programPath("share_worker"), {
        workerData: path,
      });
      await once(worker, "message");
      await using file = await ls.open(path, RW);
      assertEquals(file.probe()?.mode, "exclusive");
      await worker.terminate();
      await until(() => file.probe() === null);
    },
  );
});
