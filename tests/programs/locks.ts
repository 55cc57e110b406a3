import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { type LockOptions, open } from "../../mod.ts";
import { RW } from "../support/files.ts";
import { observe } from "../support/kernel.ts";
import { play, ready, say, told } from "../support/role.ts";
import { turns, until } from "../support/waiting.ts";
import { increment, RECORD_SIZE } from "../support/workloads.ts";

await play({
  async hold(path: string, options: LockOptions) {
    await using file = await open(path, RW);
    using lock = await file.lock(options);
    say("held");
    await told();
    lock.release();
    say("released");
  },

  /** Lets go only once a waiter has raised its gate. */
  async holdUntilAwaited(path: string) {
    await using _ = await open(path, { ...RW, lock: "exclusive" });
    using kernel = observe(path);
    say("held");
    await until(() => kernel.hasGate());
  },

  async waitForSelf(path: string) {
    const warnings: string[] = [];
    process.on("warning", ({ message }) => warnings.push(message));
    await using a = await open(path, RW);
    await using b = await open(path, RW);
    const lock = await a.lock({ end: 8 });
    const waits = [1, 2, 3].map(async () =>
      (await b.lock({ start: 4, end: 6 })).release()
    );
    await until(() => warnings.length > 0);
    await turns();
    lock.release();
    await Promise.all(waits);
    say(warnings);
  },

  async writeUnderShared(path: string) {
    const warned = once(process, "warning");
    await using file = await open(path, RW);
    using _ = await file.lock({ end: 8, mode: "shared" });
    const writing = file.write(4, "ab");
    say((await warned)[0].message);
    await writing;
  },

  async tryLock(path: string, options: LockOptions) {
    await using file = await open(path, RW);
    say(file.tryLock(options) !== null);
  },

  async count(path: string, times: number) {
    await using file = await open(path, RW);
    await ready();
    for (let i = 0; i < times; i++) await increment(file, i);
  },

  /** Rewrites one record, in many small writes, until told to stop. */
  async rewrite(path: string, lock: boolean) {
    await using file = await open(path, RW);
    let running = true;
    told().then(() => running = false);
    say("ready");
    for (let round = 1; running; round++) {
      await using out = file.writable({
        end: RECORD_SIZE,
        bufferSize: 0,
        lock,
      });
      const piece = new Uint8Array(RECORD_SIZE / 16).fill(round);
      for (let i = 0; i < 16; i++) await out.write(piece);
    }
  },

  /** Holds `options` for `milliseconds` at a time, until told to stop. */
  async relock(
    path: string,
    options: LockOptions,
    milliseconds: number,
    how = "lock",
  ) {
    await using file = await open(path, RW);
    let running = true;
    await ready();
    told().then(() => running = false);
    for (let first = true; running; first = false) {
      using _ = how === "try" && file.tryLock(options) ||
        await file.lock(options);
      if (first) say("running");
      await sleep(milliseconds);
    }
  },

  async holdAndSpawn(path: string, [command, ...args]: string[]) {
    const file = await open(path, RW);
    await file.lock();
    const child = spawn(command, args, { stdio: "ignore", detached: true });
    await new Promise((resolve) => child.on("spawn", resolve));
    say(child.pid);
    await told();
  },

  idle: () => sleep(120_000),

  /** Waits until told, and then gives up or exits. */
  async waitThen(path: string, how: "abort" | "exit") {
    const file = await open(path, RW);
    const controller = new AbortController();
    const waiting = file.lock({ signal: controller.signal }).catch(() => {});
    await told();
    if (how === "exit") process.exit(0);
    controller.abort();
    await waiting;
  },
});
