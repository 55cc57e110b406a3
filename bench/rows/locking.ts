import { join } from "node:path";
import { thisRuntime } from "../../tests/support/runtimes.ts";
import { interleave, type Result, type Row } from "../harness.ts";

export const tryLock: Row = async (stage) => {
  const samples = await interleave(31, {
    ours: stage.side("locking.tryLock", join(stage.dir, "ours")),
    theirs: stage.side("locking.bare", join(stage.dir, "bare")),
  });
  return [{
    work: "tryLock and release",
    unit: "µs",
    peer: "two bare fcntl calls",
    ...samples,
    target: 1 / 1.3,
  }];
};

export const freeLock: Row = async (stage) => {
  const path = (name: string): string => join(stage.dir, name);
  const fsFile = (unlock: string): () => Promise<number> =>
    stage.sideOn("deno", "locking.fsFile", path(unlock), unlock);
  const { ours, ...peers } = await interleave(15, {
    ours: stage.side("locking.lock", path("ours")),
    "FsFile.lock and unlock": fsFile("unlock"),
    "FsFile.lock and unlockSync": fsFile("unlockSync"),
    "proper-lockfile": stage.side("locking.properLockfile", path("proper")),
    // Its waits call into libuv, which only Node.js has.
    ...thisRuntime === "node" &&
      { "fs-native-extensions": stage.side("locking.addon", path("addon")) },
  });
  const targets: Record<string, number> = {
    "FsFile.lock and unlock": 5,
    "proper-lockfile": 40,
  };
  const work = "await lock() and release";
  return Object.entries(peers).map(([peer, theirs]) => (
    { work, unit: "µs", peer, ours, theirs, target: targets[peer] }
  ));
};

export const longQueues: Row = async (stage) => {
  const results: Result[] = [];
  for (
    const [shape, total, work] of [
      ["writes", 100_000, "Each of 100,000 queued writes"],
      ["one", 10_000, "Each of 10,000 waiters, one range"],
      ["mixed", 10_000, "Each of 10,000 waiters, mixed ranges"],
    ] as const
  ) {
    const side = (atOnce: number): () => Promise<number> => {
      const path = join(stage.dir, `${shape}-${atOnce}`);
      return stage.side("locking.queue", path, shape, total, atOnce);
    };
    const samples = await interleave(shape === "writes" ? 5 : 15, {
      ours: side(total),
      theirs: side(total / 10),
    });
    const peer = "ours with a tenth as many";
    results.push({ work, unit: "µs", peer, ...samples, target: 1 / 1.3 });
  }
  return results;
};
