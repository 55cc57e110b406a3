import fs from "node:fs";
import { dirname } from "node:path";
import * as atomically from "atomically";
import writeFileAtomic from "write-file-atomic";
import { openWritable, update, writeFile } from "../../mod.ts";
import { decode } from "../../tests/support/files.ts";
import { play } from "../../tests/support/role.ts";
import { time, verify } from "../harness.ts";
import { each, rounds } from "./rounds.ts";

const SAVES: Record<string, (path: string, text: string) => unknown> = {
  writeFile: (path, text) => writeFile(path, text),
  async openWritable(path, text) {
    const out = await openWritable(path, { atomic: true });
    await out.write(text);
    await out.close();
  },
  atomically: (path, text) => atomically.writeFile(path, text),
  "write-file-atomic": (path, text) => writeFileAtomic(path, text),
  async "write-file-atomic and a directory sync"(path, text) {
    await writeFileAtomic(path, text);
    const directory = await fs.promises.open(dirname(path));
    await directory.sync();
    await directory.close();
  },
};

/** The peer is spared the read, and syncs no directory. */
const UPDATES = {
  ours: (path: string) => update(path, (old) => `${+decode(old!) + 1}`),
  theirs: (path: string, n: number) => writeFileAtomic(path, `${n + 1}`),
};

await play({
  save: (way: string, path: string) =>
    rounds(async () => {
      const text = `${Math.random()}`.padEnd(4096);
      const sample = await each(50, async (count) => {
        while (count--) await SAVES[way](path, text);
      });
      verify("content", fs.readFileSync(path, "utf8"), text);
      return sample;
    }),

  updateAtOnce: (way: keyof typeof UPDATES, path: string, length: number) =>
    rounds(async () => {
      fs.writeFileSync(path, "0");
      const sample = await time(() =>
        Promise.all(Array.from({ length }, (_, n) => UPDATES[way](path, n)))
      );
      verify("count", fs.readFileSync(path, "utf8"), `${length}`);
      return sample;
    }),
});
