import { deepStrictEqual as equal, ok } from "node:assert";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Reply } from "../client.ts";
import { type Case, machines, type Stage, within } from "../stage.ts";

/** Well above what an emulator on a busy host takes to run a timer. */
const STALL_MS = 6000, BLOCKED_MS = 3000;

/** Gives a a range lock and an `update` that is under way. */
async function takeLocks(stage: Stage) {
  const { a } = stage;
  await stage.both("open", "@f");
  await a.do("lock", "@f");
  await a.do("write", "@f", 0, "a");
  await a.do("update", "@n");
  const update = a.try("updatePaused", "@n");
  await a.do("inside");
  return { update };
}

/** The server's own descriptors of a file, one for each handle. */
function handlesOf(path: string) {
  const { stdout } = spawnSync("sh", ["-c", "ls -l /proc/[0-9]*/fd"]);
  return `${stdout}`.split(` -> ${path}\n`).length - 1;
}

/** Runs `rival` once the server has answered a's paused open of f, and before a wakes. */
async function overtake(
  { a, path }: Stage,
  work: Promise<Reply>,
  handles: number,
  rival: () => Promise<unknown>,
) {
  const reach = async (count: number) =>
    ok(await within(30_000, () => handlesOf(path("f")) === count), "no open");
  await a.do("inside");
  // Closes that were put off have to end first.
  await reach(handles);
  await machines(`make_freezable ${a.pid}; delay_answers a 3000`);
  await a.do("resume");
  await reach(handles + 1);
  // Samba ends the connection if a lease break waits behind delayed answers.
  await machines("freeze; delay_answers a 0; await_delivery a");
  await rival().finally(() => machines("thaw"));
  equal((await work).message, undefined);
}

export const serverCases: Record<string, Case> = {
  "lock after a lease break": {
    control: "trusting leases",
    on: /smb/,
    async run(stage) {
      const { a, b, path } = stage;
      fs.writeFileSync(path("f"), "");
      await a.do("pauseBetweenOpens", 1);
      await overtake(stage, a.try("open", "@f"), 1, async () => {
        await b.do("open", "@f");
        await b.do("lock", "@f");
      });
      equal(await a.do("tryLock", "@f"), false);
    },
  },

  "release after a lease break": {
    control: "trusting leases",
    on: /smb/,
    async run(stage) {
      const { a, b } = stage;
      await a.do("open", "@f");
      await a.do("lock", "@f");
      await a.do("pauseBetweenOpens", 0);
      // All that this does is to look at the name, as a log does under its lock.
      await overtake(
        stage,
        a.try("createOnce", "@f"),
        2,
        () => b.do("open", "@f"),
      );
      await a.do("release", "@f");
      await b.do("lock", "@f", { timeout: 8000 });
    },
  },

  "stalled server": {
    control: "taken for a local disk",
    async run({ b, content }) {
      for (const name of ["@free", "@held", "@closed", "@data"]) {
        await b.do("open", name);
      }
      await b.do("lock", "@held");
      await b.do("write", "@data", 0, "old");
      await b.do("openLog", "@log");
      const paused = b.try("updatePaused", "@paused");
      await b.do("inside");
      await machines("hold_back b");
      const limited = Promise.all([
        b.try("lock", "@free", { timeout: 500 }),
        b.try("lock", "@free", { abortAfter: 500 }),
        b.try("read", "@data", { timeout: 500 }),
        b.try("read", "@data", { abortAfter: 500 }),
        b.try("update", "@never", 1, { timeout: 500 }),
        b.try("update", "@never", 1, { abortAfter: 500 }),
      ]);
      const patient = Promise.all([
        paused,
        b.try("resume"),
        b.try("release", "@held"),
        b.try("close", "@closed"),
        b.try("write", "@data", 0, "new"),
        b.try("readAt", "@data", 0, 3),
        b.try("size", "@data"),
        b.try("truncate", "@data", 3),
        b.try("append", 0),
        b.try("update", "@n"),
        b.try("createOnce", "@once"),
        b.try("save", "@saved", "new", { atomic: true }),
        b.try("save", "@appended", "new", { append: true }),
        b.try("read", "@held"),
        b.try("temp", "@"),
      ]);
      const stall = sleep(STALL_MS, []);
      const codes = (await Promise.race([limited, stall])).map(({ code }) =>
        code
      );
      await stall;
      await machines("let_through b");
      const replies = await patient;
      equal(codes, Array(3).fill(["ERR_LOCK_TIMEOUT", "TimeoutError"]).flat());
      equal(replies.flatMap(({ message }) => message ?? []), []);
      const blocked = Math.round(
        Math.max(...replies.map((reply) => reply.blocked)),
      );
      ok(blocked < BLOCKED_MS, `the event loop stood for ${blocked} ms`);
      equal([content("data"), content("paused"), content("n")], [
        "new",
        "1",
        "1",
      ]);
      // What was given up has left nothing behind.
      await b.do("update", "@never");
      equal([content("never"), await b.do("tryLock", "@free")], ["1", true]);
      return `timers at most ${blocked} ms apart in a stall of ${STALL_MS} ms`;
    },
  },

  "locks survive a restart": {
    control: "without locks",
    on: /nfs/,
    async run(stage) {
      const { a, b, content } = stage;
      const { update } = await takeLocks(stage);
      await machines("restart_nfs");
      await a.do("write", "@f", 1, "a");
      // A new file can be made only once the time for reclaims is over.
      await b.do("update", "@other");
      equal(await b.do("tryLock", "@f"), false);
      await a.do("resume");
      equal([(await update).message, content("f"), content("n")], [
        undefined,
        "aa",
        "2",
      ]);
    },
  },

  "lost locks": {
    control: "taken for a local disk",
    on: /nfs4|smb/,
    async run(stage) {
      const { a, b, content, mount } = stage;
      const { update } = await takeLocks(stage);
      // SMB loses them in a restart, and NFS when its lease runs out.
      await machines(
        mount.protocol === "smb" ? "hold_back a; restart_smb" : "hold_back a",
      );
      await b.do("save", "@f", "b");
      await b.do("update", "@n", 2);
      await machines("let_through a");
      const write = await a.try("write", "@f", 0, "A");
      const read = await a.try("readAt", "@f", 0, 1);
      await a.do("resume");
      equal([write.code, read.code, (await update).code], [
        "EIO",
        "EIO",
        "EIO",
      ]);
      await a.try("close", "@f");
      equal([content("f"), content("n")], ["b", "3"]);
      await a.do("update", "@n");
      equal(content("n"), "4");
    },
  },
};
