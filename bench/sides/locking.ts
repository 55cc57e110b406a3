import fs from "node:fs";
import { open } from "../../mod.ts";
import { RW } from "../../tests/support/files.ts";
import { play } from "../../tests/support/role.ts";
import { verify } from "../harness.ts";
import { F_OFD_SETLK, libc, requestsFor } from "./bare.ts";
import { each, rounds } from "./rounds.ts";

const RANGE = { start: 64, end: 72 };

function loop(count: number, work: (count: number) => unknown): Promise<void> {
  return rounds(() => each(count, work));
}

await play({
  async tryLock(path: string) {
    await using file = await open(path, RW);
    await loop(20_000, (count) => {
      while (count--) file.tryLock(RANGE)!.release();
    });
  },

  bare(path: string) {
    const fd = fs.openSync(path, "w+"), { fcntl } = libc;
    const [lock, unlock] = requestsFor(RANGE, "exclusive");
    return loop(20_000, (count) => {
      let failed = 0;
      while (count--) {
        failed |= fcntl(fd, F_OFD_SETLK, lock) | fcntl(fd, F_OFD_SETLK, unlock);
      }
      verify("result", failed, 0);
    });
  },

  async lock(path: string) {
    await using file = await open(path, RW);
    await loop(20_000, async (count) => {
      while (count--) (await file.lock(RANGE)).release();
    });
  },

  async fsFile(path: string, unlock: "unlock" | "unlockSync") {
    using file = await Deno.open(path, { write: true, create: true });
    await loop(3000, async (count) => {
      while (count--) {
        await file.lock(true);
        if (unlock === "unlock") await file.unlock();
        else file.unlockSync();
      }
    });
  },

  async properLockfile(path: string) {
    const { default: lockfile } = await import("proper-lockfile");
    fs.writeFileSync(path, "");
    await loop(300, async (count) => {
      while (count--) await (await lockfile.lock(path))();
    });
  },

  async addon(path: string) {
    const { default: addon } = await import("fs-native-extensions");
    const fd = fs.openSync(path, "w");
    await loop(2000, async (count) => {
      while (count--) {
        await addon.waitForLock(fd, 0, 8);
        addon.unlock(fd, 0, 8);
      }
    });
  },

  /** Does `total` of them, queued `atOnce` at a time behind a lock. */
  async queue(path: string, shape: string, total: number, atOnce: number) {
    await using file = await open(path, RW);
    await using holder = await open(path, RW);
    const bytes = new Uint8Array(64);
    const mixed = (i: number) => ({
      start: i * 7919 % 1000,
      end: i * 7919 % 1000 + 50,
      mode: i % 3 ? "exclusive" : "shared",
    } as const);
    const one = shape === "writes"
      ? () => file.write(64, bytes)
      : async (i: number) =>
        (await file.lock(shape === "mixed" ? mixed(i) : RANGE)).release();
    await loop(total, async () => {
      for (let left = total; left > 0; left -= atOnce) {
        const first = await holder.lock();
        const all = Array.from({ length: atOnce }, (_, i) => one(i));
        first.release();
        await Promise.all(all);
      }
    });
  },
});
