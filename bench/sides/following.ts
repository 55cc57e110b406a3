import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { followLines } from "../../mod.ts";
import { play, say } from "../../tests/support/role.ts";
import { LINE } from "../data.ts";
import { time, verify } from "../harness.ts";
import { idleCost, memory, rounds } from "./rounds.ts";

async function report(count: number, read: () => Promise<number>) {
  const milliseconds = await time(async () =>
    verify("number of lines", await read(), count)
  );
  say({ milliseconds, peak: memory("VmHWM") });
}

await play({
  ours: (path: string, count: number) =>
    report(count, async () => {
      let seen = 0;
      for await (const { text, checkpoint } of followLines(path)) {
        if (text.length !== LINE.length - 1 || !checkpoint) break;
        if (++seen === count) break;
      }
      return seen;
    }),

  theirs: (path: string, count: number) =>
    report(count, async () => {
      const input = fs.createReadStream(path);
      let seen = 0;
      for await (
        const text of createInterface({ input, crlfDelay: Infinity })
      ) {
        if (text.length !== LINE.length - 1 || ++seen === count) break;
      }
      return seen;
    }),

  last: (path: string) =>
    rounds(() =>
      time(async () => {
        let count = 0;
        for await (const { text } of followLines(path, { last: 10 })) {
          verify("line", text, LINE.trimEnd());
          if (++count === 10) break;
        }
      })
    ),

  delay(path: string) {
    const reader = followLines(path).getReader();
    return rounds(async () => {
      const line = reader.read();
      await sleep(100);
      return await time(async () => {
        fs.appendFileSync(path, LINE);
        verify("line", (await line).value?.text, LINE.trimEnd());
      });
    });
  },

  idle(path: string) {
    followLines(path, { from: "end" }).getReader().read();
    return rounds(idleCost);
  },

  /** Writes to other files, about 10,000 times a second. */
  async neighbour(dir: string) {
    const files = [1, 2, 3, 4].map((i) =>
      fs.openSync(join(dir, `other${i}`), "w")
    );
    say(process.pid);
    for (;; await sleep(1)) {
      for (let i = 0; i < 12; i++) fs.writeSync(files[i % 4], LINE, 0);
    }
  },
});
