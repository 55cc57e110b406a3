import { setTimeout as sleep } from "node:timers/promises";
import { openReadable, openWritable, transform } from "../../mod.ts";
import { play, say } from "../../tests/support/role.ts";
import { quantile, time } from "../harness.ts";
import { memory } from "./rounds.ts";

export interface Usage {
  milliseconds: number;
  /** How far the resident set grew, in MiB. */
  memory: number;
  /** The 99th percentile of a 1 ms timer's lateness, in milliseconds. */
  lateness: number;
}

async function measureUsage(work: () => Promise<void>): Promise<Usage> {
  const before = memory("VmRSS");
  const delays: number[] = [];
  let running = true;
  const ticking = (async () => {
    while (running) delays.push(await time(() => sleep(1)) - 1);
  })();
  const milliseconds = await time(work);
  running = false;
  await ticking;
  return {
    milliseconds,
    memory: memory("VmHWM") - before,
    lateness: quantile(delays, 0.99),
  };
}

await play({
  async copy(from: string, to: string) {
    // A copy has so few ticks that the module's first use would be their p99.
    await (await openReadable(from, { end: 1 }))
      .pipeTo(await openWritable(`${to}.first`, { durable: false }));
    say(
      await measureUsage(async () =>
        (await openReadable(from)).pipeTo(
          await openWritable(to, { durable: false }),
        )
      ),
    );
  },

  async filter(path: string) {
    const withoutNewlines = new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, out) {
        let length = 0;
        for (let i = 0; i < chunk.length; i++) {
          if (chunk[i] !== 0x0a) chunk[length++] = chunk[i];
        }
        out.enqueue(chunk.subarray(0, length));
      },
    });
    say(await measureUsage(() => transform(path, withoutNewlines)));
  },
});
