import { setTimeout as sleep } from "node:timers/promises";
import { type LockOptions, open } from "../../mod.ts";
import { RW } from "../../tests/support/files.ts";
import { play, say, told } from "../../tests/support/role.ts";
import { time } from "../harness.ts";
import { libc } from "./bare.ts";
import { idleCost, rounds } from "./rounds.ts";

type Kind = "ours" | "deno";

const CLOCK_MONOTONIC = 1;
const { clock_gettime } = libc.load({
  clock_gettime: { parameters: ["i32", "buffer"], result: "i32" },
});
const timespec = new BigInt64Array(2);

/** Microseconds, on a clock that all processes share. */
function stamp(): number {
  clock_gettime(CLOCK_MONOTONIC, timespec);
  return Number(timespec[0]) * 1e6 + Number(timespec[1]) / 1e3;
}

function spin(milliseconds: number): void {
  for (const end = performance.now() + milliseconds; performance.now() < end;);
}

/** Gives the function that locks, which gives the function that unlocks. */
async function locker(
  path: string,
  kind: Kind,
): Promise<() => Promise<() => void>> {
  if (kind === "deno") {
    const file = await Deno.open(path, { write: true, create: true });
    return () => file.lock(true).then(() => () => file.unlockSync());
  }
  const file = await open(path, RW);
  return () => file.lock().then((lock) => () => lock.release());
}

await play({
  /** Says how long each wait of a second's locking took. */
  async contend(path: string, kind: Kind) {
    const lock = await locker(path, kind);
    await rounds(async () => {
      const waits = [];
      for (const end = performance.now() + 1000; performance.now() < end;) {
        const start = performance.now();
        const unlock = await lock();
        const granted = performance.now();
        spin(0.05);
        unlock();
        waits.push(granted - start);
        await sleep(1);
      }
      return waits;
    });
  },

  async holdAndStamp(path: string, kind: Kind) {
    const lock = await locker(path, kind);
    await rounds(async () => {
      const unlock = await lock();
      say(0);
      await told();
      const released = stamp();
      unlock();
      // Answering now would compete with the waiter for a core.
      await sleep(10);
      return released;
    });
  },

  async waitAndStamp(path: string, kind: Kind) {
    const lock = await locker(path, kind);
    await rounds(async () => {
      const unlock = await lock();
      const granted = stamp();
      unlock();
      return granted;
    });
  },

  async waitIdly(path: string) {
    const file = await open(path, RW);
    file.lock().then(() => {
      throw new Error("The lock was free");
    });
    await rounds(idleCost);
  },

  async relock(path: string, options: LockOptions, milliseconds: number) {
    const file = await open(path, RW);
    say("ready");
    await sleep(Math.random() * milliseconds);
    for (;;) {
      using _ = await file.lock(options);
      if (milliseconds > 0) await sleep(milliseconds);
      else spin(1);
    }
  },

  /** Says the milliseconds that it took to get a lock which was held. */
  async getIn(path: string) {
    await using file = await open(path, RW);
    await rounds(async () => {
      await sleep(30);
      while (!file.probe()) await sleep(1);
      return time(async () => (await file.lock()).release());
    });
  },
});
