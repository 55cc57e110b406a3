import { join } from "node:path";
import { checked, chunkOf, LINE, repeated } from "../data.ts";
import { interleave, type Result, type Row, time } from "../harness.ts";
import type { Stage } from "../stage.ts";

const RECORD = chunkOf(LINE.length);

/** Gives the microseconds for each of `count` records. */
function appender(
  stage: Stage,
  way: string,
  count: number,
): () => Promise<number> {
  const path = join(stage.dir, "app.log");
  const sample = stage.side("logging.append", way, path, count);
  return checked(path, repeated(RECORD, count), sample);
}

export const logRecords: Row = async (stage) => {
  const path = join(stage.dir, "app.log"), records = 200_000;
  const results: Result[] = [];
  for (
    const [length, who] of [[1, "1 process"], [
      4,
      "each of 4 processes",
    ]] as const
  ) {
    const sum = repeated(RECORD, length * records);
    const side = (way: string): () => Promise<number> => {
      const sides = Array.from(
        { length },
        () => stage.side("logging.append", way, path, records),
      );
      const all = () => Promise.all(sides.map((side) => side()));
      return checked(path, sum, () => time(all));
    };
    const samples = await interleave(11, {
      ours: side("bursts"),
      theirs: side("sonicBoom"),
    });
    const work = `200,000 log records, ${who}`;
    results.push({
      work,
      unit: "ms",
      peer: "sonic-boom",
      ...samples,
      target: 1,
    });
  }
  return results;
};

export const logAwaited: Row = async (stage) => {
  const samples = await interleave(21, {
    ours: appender(stage, "awaited", 10_000),
    theirs: appender(stage, "writeSync", 10_000),
  });
  const work = "Awaited log record, one at a time";
  return [{ work, unit: "µs", peer: "fs.writeSync", ...samples, target: 0.2 }];
};

/** Ours gets more records, so that each side makes a few hundred syncs or more. */
export const logSyncEach: Row = async (stage) => {
  const { ours, awaited, blocking } = await interleave(15, {
    ours: appender(stage, "syncEach", 12_800),
    awaited: appender(stage, "awaitedSync", 640),
    blocking: appender(stage, "blockingSync", 640),
  });
  const work = "syncEach record, 64 appenders";
  const row = { work, unit: "µs", ours, target: 20 };
  return [
    { ...row, peer: "write and awaited fdatasync", theirs: awaited },
    { ...row, peer: "write and blocking fdatasync", theirs: blocking },
  ];
};
