import { LINE, makeFile } from "../data.ts";
import { interleave, MiB, type Row } from "../harness.ts";

export const lines: Row = async (stage) => {
  const path = makeFile(stage.dir, "text", 200_000 * LINE.length);
  const samples = await interleave(15, {
    ours: stage.side("text.lines", path, "ours"),
    theirs: stage.side("text.lines", path, "theirs"),
  });
  const work = "LineStream, 200,000 lines";
  return [{ work, unit: "ms", peer: "node:readline", ...samples, target: 1 }];
};

export const readByte: Row = async (stage) => {
  const path = makeFile(stage.dir, "bytes", 16 * MiB);
  const samples = await interleave(15, {
    ours: stage.side("text.readByte", path, 16_000_000),
    theirs: stage.side("text.readOneByte", path, 50_000),
  });
  return [{
    work: "Cursor.readByte",
    unit: "ns",
    peer: "a one-byte readSync",
    ...samples,
    target: 100,
  }];
};
