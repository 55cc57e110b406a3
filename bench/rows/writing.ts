import { join } from "node:path";
import { thisRuntime } from "../../tests/support/runtimes.ts";
import { checked, checksumOf, chunkOf, makeFile, repeated } from "../data.ts";
import { interleave, MiB, type Row } from "../harness.ts";
import { WRITER } from "../native_streams.ts";

function writes(
  work: string,
  size: number,
  count: number,
  target: number,
): Row {
  return async (stage) => {
    const path = join(stage.dir, "out"), sum = repeated(chunkOf(size), count);
    const side = (way: string): () => Promise<number> =>
      checked(path, sum, stage.side("writing.write", way, path, size, count));
    const samples = await interleave(15, {
      ours: side("ours"),
      theirs: side("theirs"),
    });
    return [{ work, unit: "ms", peer: WRITER, ...samples, target }];
  };
}

export const writeSmall: Row = writes(
  "200,000 writes of 100 B",
  100,
  200_000,
  2,
);

export const writeLarge: Row = writes(
  "2,048 writes of 64 KiB",
  65_536,
  2048,
  thisRuntime === "deno" ? 2 : 0.95,
);

export const pipeFile: Row = async (stage) => {
  const from = makeFile(stage.dir, "from", 256 * MiB);
  const to = join(stage.dir, "to"), sum = checksumOf(from);
  const side = (way: string): () => Promise<number> =>
    checked(to, sum, stage.side("writing.copy", way, from, to));
  const samples = await interleave(21, {
    ours: side("ours"),
    theirs: side("theirs"),
  });
  return [{
    work: "Pipe 256 MiB from a file into a file",
    unit: "ms",
    peer: "fs.copyFileSync",
    ...samples,
    target: 0.95,
  }];
};
