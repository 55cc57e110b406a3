import { join } from "node:path";
import { interleave, type Row } from "../harness.ts";

/** Ours also locks the file and syncs its directory, which the peers do not. */
export const saveFile: Row = async (stage) => {
  const side = (way: string): () => Promise<number> =>
    stage.side("saving.save", way, join(stage.dir, way));
  const { ours, ...peers } = await interleave(21, {
    ours: side("writeFile"),
    "write-file-atomic": side("write-file-atomic"),
    atomically: side("atomically"),
  });
  return Object.entries(peers).map(([peer, theirs]) => (
    { work: "writeFile of 4 KiB", unit: "µs", peer, ours, theirs }
  ));
};

export const replace: Row = async (stage) => {
  const peer = "write-file-atomic and a directory sync";
  const samples = await interleave(31, {
    ours: stage.side("saving.save", "openWritable", join(stage.dir, "ours")),
    theirs: stage.side("saving.save", peer, join(stage.dir, "theirs")),
  });
  const work = "Atomic openWritable of 4 KiB";
  return [{ work, unit: "µs", peer, ...samples, target: 1 }];
};

export const queuedUpdates: Row = async (stage) => {
  const side = (way: string): () => Promise<number> =>
    stage.side("saving.updateAtOnce", way, join(stage.dir, way), 200);
  const samples = await interleave(21, {
    ours: side("ours"),
    theirs: side("theirs"),
  });
  return [{
    work: "200 durable updates of one file, queued at once",
    unit: "ms",
    peer: "write-file-atomic",
    ...samples,
    target: 20,
  }];
};
