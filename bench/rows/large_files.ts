import fs from "node:fs";
import { join } from "node:path";
import { makeFile } from "../data.ts";
import { interleave, MiB, type Row, verify } from "../harness.ts";
import type { Usage } from "../sides/large_files.ts";

export const largeCopy: Row = async (stage) => {
  const copy = (size: number): () => Promise<Usage> => {
    const from = makeFile(stage.dir, `from-${size}`, size * MiB);
    const to = join(stage.dir, "to");
    return async () => {
      const usage = await stage.once<Usage>("large_files.copy", from, to);
      verify("size", fs.statSync(to).size, size * MiB);
      fs.unlinkSync(to);
      return usage;
    };
  };
  const { small, medium, large } = await interleave(5, {
    small: copy(256),
    medium: copy(1024),
    large: copy(2560),
  });
  const work = "Copy of 2.5 GiB", peer = "ours with 256 MiB";
  return [
    {
      work: "A 1 ms timer's lateness in a 1 GiB copy, p99",
      unit: "ms",
      ours: medium.map(({ lateness }) => lateness),
      limit: 5,
    },
    {
      work,
      unit: "ms/GiB",
      peer,
      ours: large.map(({ milliseconds }) => milliseconds / 2.5),
      theirs: small.map(({ milliseconds }) => milliseconds * 4),
    },
    {
      work: `${work}, extra memory`,
      unit: "MiB",
      ours: large.map(({ memory }) => memory),
    },
  ];
};

export const largeTransform: Row = async (stage) => {
  const size = 1024 * MiB;
  const { ours } = await interleave(3, {
    async ours() {
      const path = makeFile(stage.dir, "big", size);
      const { memory } = await stage.once<Usage>("large_files.filter", path);
      verify("size", fs.statSync(path).size, size - Math.floor(size / 100));
      return memory;
    },
  });
  return [{
    work: "transform of 1 GiB, extra memory",
    unit: "MiB",
    ours,
    limit: 100,
  }];
};
