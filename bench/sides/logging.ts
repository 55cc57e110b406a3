import fs from "node:fs";
import { setImmediate } from "node:timers/promises";
import { promisify } from "node:util";
import sonicBoom from "sonic-boom";
import { openLog } from "../../mod.ts";
import { play } from "../../tests/support/role.ts";
import { LINE } from "../data.ts";
import { each, rounds } from "./rounds.ts";

type Append = (path: string, count: number) => unknown;

/** A burst of records in each turn of the event loop, as a busy server has. */
async function inBursts(count: number, write: () => unknown): Promise<void> {
  for (let i = 1; i <= count; i++) {
    write();
    if (i % 1000 === 0) await setImmediate();
  }
}

function by64Appenders(count: number, append: () => unknown): Promise<unknown> {
  return Promise.all(Array.from({ length: 64 }, async () => {
    for (let i = 0; i < count / 64; i++) await append();
  }));
}

function withDescriptor(work: (fd: number, count: number) => unknown): Append {
  return async (path, count) => {
    const fd = fs.openSync(path, "a");
    await work(fd, count);
    fs.closeSync(fd);
  };
}

const WAYS: Record<string, Append> = {
  async bursts(path, count) {
    await using log = await openLog(path, { durable: false });
    await inBursts(count, () => log.append(LINE));
  },

  sonicBoom: withDescriptor(async (fd, count) => {
    const sonic = new sonicBoom.SonicBoom({ fd, sync: true, minLength: 4096 });
    await inBursts(count, () => sonic.write(LINE));
    // Its `end` would sync, which ours is told not to.
    sonic.flushSync();
  }),

  async awaited(path, count) {
    await using log = await openLog(path, { durable: false });
    while (count--) await log.append(LINE);
  },

  writeSync: withDescriptor((fd, count) => {
    while (count--) fs.writeSync(fd, LINE);
  }),

  async syncEach(path, count) {
    await using log = await openLog(path, { syncEach: true });
    await by64Appenders(count, () => log.append(LINE));
  },

  awaitedSync: withDescriptor((fd, count) => {
    let turn: Promise<unknown> = Promise.resolve();
    return by64Appenders(count, () =>
      turn = turn.then(() => {
        fs.writeSync(fd, LINE);
        return promisify(fs.fdatasync)(fd);
      }));
  }),

  blockingSync: withDescriptor((fd, count) =>
    by64Appenders(count, () => {
      fs.writeSync(fd, LINE);
      fs.fdatasyncSync(fd);
    })
  ),
};

await play({
  /** Says the microseconds for each record. */
  append: (way: string, path: string, count: number) =>
    rounds(() => each(count, () => WAYS[way](path, count))),
});
