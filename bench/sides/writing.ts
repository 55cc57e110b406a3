import fs from "node:fs";
import { openReadable, openWritable } from "../../mod.ts";
import { play } from "../../tests/support/role.ts";
import { chunkOf } from "../data.ts";
import { time } from "../harness.ts";
import { nativeWritable } from "../native_streams.ts";
import { rounds } from "./rounds.ts";

/** The peers do not sync. */
const openOurs = (path: string) => openWritable(path, { durable: false });

const WRITABLES = { ours: openOurs, theirs: nativeWritable };

const COPIES = {
  ours: async (from: string, to: string) =>
    (await openReadable(from)).pipeTo(await openOurs(to)),
  theirs: (from: string, to: string) => fs.copyFileSync(from, to),
};

await play({
  write(
    way: keyof typeof WRITABLES,
    path: string,
    size: number,
    count: number,
  ) {
    const chunk = chunkOf(size);
    return rounds(() =>
      time(async () => {
        const writer = (await WRITABLES[way](path)).getWriter();
        for (let i = 0; i < count; i++) await writer.write(chunk);
        await writer.close();
      })
    );
  },

  copy: (way: keyof typeof COPIES, from: string, to: string) =>
    rounds(() => time(() => COPIES[way](from, to))),
});
