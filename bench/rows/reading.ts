import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { thisRuntime } from "../../tests/support/runtimes.ts";
import { LINE, makeFile } from "../data.ts";
import { interleave, MiB, type Row } from "../harness.ts";
import { READER } from "../native_streams.ts";

export const readCached: Row = async (stage) => {
  const path = makeFile(stage.dir, "big", 256 * MiB);
  const { ours, theirs, bare, byob } = await interleave(15, {
    ours: stage.side("reading.stream", path, "ours"),
    theirs: stage.side("reading.stream", path, "theirs"),
    bare: stage.side("reading.stream", path, "bare"),
    byob: stage.side("reading.stream", path, "byob"),
  });
  const work = "Stream 256 MiB, cached", unit = "ms";
  const target = thisRuntime === "deno" ? 2 : 1;
  return [
    { work, unit, peer: READER, ours, theirs, target },
    { work, unit, peer: "a bare byte stream", ours, theirs: bare },
    { work: `${work}, BYOB reader`, unit, peer: READER, ours: byob, theirs },
  ];
};

export const readCold: Row = async (stage) => {
  const path = makeFile(stage.dir, "big", 256 * MiB);
  const drop = [`if=${path}`, "iflag=nocache", "count=0", "status=none"];
  const cold = (way: string): () => Promise<number> => {
    const sample = stage.side("reading.stream", path, way);
    return () => {
      execFileSync("dd", drop);
      return sample();
    };
  };
  const samples = await interleave(9, {
    ours: cold("ours"),
    theirs: cold("theirs"),
  });
  const work = "Stream 256 MiB, cache dropped";
  return [{ work, unit: "ms", peer: READER, ...samples, target: 1 }];
};

export const readSmall: Row = async (stage) => {
  const path = makeFile(stage.dir, "small", 4096);
  // The milliseconds for a thousand are the microseconds for each.
  const samples = await interleave(31, {
    ours: stage.side("reading.stream", path, "ours", 1000),
    theirs: stage.side("reading.stream", path, "theirs", 1000),
  });
  const work = "Stream 4 KiB, open to close";
  return [{ work, unit: "µs", peer: READER, ...samples, target: 1 }];
};

export const smallRead: Row = async (stage) => {
  const path = makeFile(stage.dir, "file", 4096);
  const { ours, theirs, floor } = await interleave(41, {
    ours: stage.side("reading.read", path, 10_000),
    theirs: stage.side("reading.readBare", path, 10_000),
    floor: stage.side("reading.readFloor", path, 10_000),
  });
  const row = { unit: "µs", peer: "its three bare system calls", theirs };
  return [
    { ...row, work: "file.read of 64 bytes", ours, target: 0.8 },
    { ...row, work: "A bare awaited read", ours: floor },
  ];
};

export const idleReaders: Row = async (stage) => {
  const paths = Array.from({ length: 1000 }, (_, n) => join(stage.dir, `${n}`));
  for (const path of paths) fs.writeFileSync(path, LINE);
  const { one, each } = await interleave(3, {
    one: stage.side("reading.idle", paths.map(() => paths[0])),
    each: stage.side("reading.idle", paths),
  });
  const unit = "% of a core", limit = 1;
  return [
    { work: "1,000 idle readers of one file", unit, ours: one, limit },
    { work: "1,000 idle readers of 1,000 files", unit, ours: each, limit },
  ];
};
