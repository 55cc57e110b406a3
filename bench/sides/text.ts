import fs from "node:fs";
import { createInterface } from "node:readline";
import { LineStream, open, openReadable } from "../../mod.ts";
import { play } from "../../tests/support/role.ts";
import { LINE } from "../data.ts";
import { time, verify } from "../harness.ts";
import { each, rounds } from "./rounds.ts";

const TEXT = LINE.trimEnd();
const SUM_OF_LINE = new TextEncoder().encode(LINE).reduce((a, b) => a + b, 0);

const LINES = {
  ours: async (path: string) =>
    (await openReadable(path)).pipeThrough(new LineStream()),
  theirs: (path: string) =>
    createInterface({ input: fs.createReadStream(path), crlfDelay: Infinity }),
};

/** Says the nanoseconds for each of the `count` bytes that `sum` adds up. */
function perByte(count: number, sum: () => number): Promise<void> {
  const expected = SUM_OF_LINE * count / LINE.length;
  return rounds(async () =>
    await each(count, () => verify("sum", sum(), expected)) * 1000
  );
}

await play({
  lines: (path: string, way: keyof typeof LINES) =>
    rounds(() =>
      time(async () => {
        let count = 0;
        for await (const line of await LINES[way](path)) {
          if (line.length === TEXT.length) count++;
        }
        verify("lines", count, fs.statSync(path).size / LINE.length);
      })
    ),

  async readByte(path: string, end: number) {
    await using file = await open(path);
    await perByte(end, () => {
      using cursor = file.cursorSync({ end });
      let sum = 0;
      for (let byte; (byte = cursor.readByte()) !== null;) sum += byte;
      return sum;
    });
  },

  readOneByte(path: string, end: number) {
    const fd = fs.openSync(path, "r"), one = new Uint8Array(1);
    return perByte(end, () => {
      let sum = 0;
      for (let at = 0; at < end; sum += one[0]) {
        at += fs.readSync(fd, one, 0, 1, at);
      }
      return sum;
    });
  },
});
