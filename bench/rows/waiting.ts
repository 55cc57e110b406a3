import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { LockOptions } from "../../mod.ts";
import { crowd } from "../../tests/support/child.ts";
import { type Runtime, thisRuntime } from "../../tests/support/runtimes.ts";
import { interleave, quantile, type Result, type Row } from "../harness.ts";
import { ask, type Stage } from "../stage.ts";

const peer = "Deno's FsFile.lock";

export const contendedLock: Row = async (stage) => {
  const side = (runtime: Runtime, kind: string) => {
    const path = join(stage.dir, kind);
    const sides = Array.from(
      { length: 8 },
      () => stage.sideOn(runtime, "waiting.contend", path, kind),
    );
    return async () => (await Promise.all(sides.map((side) => side()))).flat();
  };
  const { ours, theirs } = await interleave(11, {
    ours: side(thisRuntime, "ours"),
    theirs: side("deno", "deno"),
  });
  const by = (figure: (waits: number[]) => number) => (
    { peer, ours: ours.map(figure), theirs: theirs.map(figure), target: 1 }
  );
  const work = "8 processes take one lock for 50 µs";
  return [
    { work, unit: "µs", ...by((waits) => 1e6 / waits.length) },
    {
      work: `${work}, p99 wait`,
      unit: "ms",
      ...by((waits) => quantile(waits, 0.99)),
    },
  ];
};

export const handOverDelay: Row = async (stage) => {
  const side = (runtime: Runtime, kind: string): () => Promise<number> => {
    const path = join(stage.dir, kind);
    const holder = stage.sideOn(runtime, "waiting.holdAndStamp", path, kind);
    const waiter = stage.sideOn(runtime, "waiting.waitAndStamp", path, kind);
    return async () => {
      await holder();
      const granted = waiter();
      await sleep(200);
      const released = await holder();
      return await granted - released;
    };
  };
  const samples = await interleave(31, {
    ours: side(thisRuntime, "ours"),
    theirs: side("deno", "deno"),
  });
  const work = "Hand-over after a 200 ms wait";
  return [{ work, unit: "µs", peer, ...samples, target: 1 / 1.3 }];
};

/** Gives the path of a file that another process has locked. */
async function heldFile(stage: Stage): Promise<string> {
  const path = join(stage.dir, "held");
  await ask(stage.start("waiting.holdAndStamp", path, "ours"));
  return path;
}

export const waitingCost: Row = async (stage) => {
  const { ours } = await interleave(3, {
    ours: stage.side("waiting.waitIdly", await heldFile(stage)),
  });
  const work = "Processor time while waiting";
  return [{ work, unit: "% of a core", ours, limit: 0.3 }];
};

export const firstStall: Row = async (stage) => {
  const held = await heldFile(stage);
  const { wait, write } = await interleave(11, {
    wait: () => stage.once("first_use.wait", held),
    write: () => stage.once("first_use.write", join(stage.dir, "written")),
  });
  const work = "Longest stall of the event loop in a process's first";
  return [
    { work: `${work} long wait`, unit: "ms", ours: wait, limit: 10 },
    { work: `${work} write on a helper`, unit: "ms", ours: write, limit: 10 },
  ];
};

export const fairness: Row = async (stage) => {
  const timeToGetIn = async (
    work: string,
    count: number,
    options: LockOptions,
    hold: number,
  ): Promise<Result> => {
    const path = join(stage.dir, `${count}`);
    await using rivals = crowd(
      count,
      () => stage.start("waiting.relock", path, options, hold),
    );
    await rivals.go();
    const { ours } = await interleave(40, {
      ours: stage.side("waiting.getIn", path),
    });
    const worst = [Math.max(...ours)];
    return {
      work: `${work}, worst of 40`,
      unit: "ms",
      ours: worst,
      limit: 100,
    };
  };
  const readers = "A writer among 4 processes of 10 ms readers";
  return [
    await timeToGetIn(readers, 4, { mode: "shared" }, 10),
    await timeToGetIn("A waiter against a tight relock loop", 1, {}, 0),
  ];
};
