import fs from "node:fs";
import { join } from "node:path";
import { LINE, makeFile } from "../data.ts";
import { interleave, MiB, type Row } from "../harness.ts";

const LINES = Math.floor(1024 * MiB / LINE.length);

export const catchUp: Row = async (stage) => {
  const path = makeFile(stage.dir, "log", LINES * LINE.length);
  type Sample = { milliseconds: number; peak: number };
  const { ours, theirs } = await interleave(3, {
    ours: () => stage.once<Sample>("following.ours", path, LINES),
    theirs: () => stage.once<Sample>("following.theirs", path, LINES),
  });
  const work = "followLines, catching up on 1 GiB";
  return [
    {
      work,
      unit: "ms",
      peer: "node:readline",
      ours: ours.map(({ milliseconds }) => milliseconds),
      theirs: theirs.map(({ milliseconds }) => milliseconds),
      target: 1,
    },
    {
      work: `${work}, peak memory`,
      unit: "MiB",
      ours: ours.map(({ peak }) => peak),
      limit: 200,
    },
  ];
};

export const lastLines: Row = async (stage) => {
  const path = makeFile(stage.dir, "log", LINES * LINE.length);
  const { ours } = await interleave(21, {
    ours: stage.side("following.last", path),
  });
  const work = "followLines, the last 10 lines of 1 GiB";
  return [{ work, unit: "ms", ours, limit: 10 }];
};

export const lineDelay: Row = async (stage) => {
  const { ours } = await interleave(41, {
    ours: stage.side("following.delay", makeFile(stage.dir, "log", 0)),
  });
  const work = "followLines, from a write to its line";
  return [{ work, unit: "ms", ours, limit: 5 }];
};

export const idleFollower: Row = async (stage) => {
  const { dir } = stage;
  for (let i = 0; i < 1000; i++) fs.writeFileSync(join(dir, `old${i}`), "");
  await stage.start("following.neighbour", dir).next();
  const samples = await interleave(3, {
    quiet: stage.side("following.idle", makeFile(dir, "log", LINE.length)),
    missing: stage.side("following.idle", join(dir, "none")),
  });
  return Object.entries(samples).map(([state, ours]) => ({
    work: `Following a ${state} file in a busy directory`,
    unit: "% of a core",
    ours,
    limit: 2,
  }));
};
