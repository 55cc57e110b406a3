// Processes that start their first helper thread, and say how long the event
// loop stood still. They import little, so that nothing has warmed up.
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "../../mod.ts";
import { system } from "../../src/sys/current.ts";
import { RW } from "../../tests/support/files.ts";
import { observe } from "../../tests/support/kernel.ts";
import { play, say } from "../../tests/support/role.ts";
import { sleepersOn } from "../../tests/support/sleepers.ts";
import { verify } from "../harness.ts";

/** The most that a timer of 1 ms is late, during `work`. */
async function longestStall(work: () => Promise<void>): Promise<number> {
  await sleep(50);
  let longest = 0, last = performance.now();
  const ticker = setInterval(() => {
    const now = performance.now();
    longest = Math.max(longest, now - last - 1);
    last = now;
  }, 1);
  await work();
  await sleep(2);
  clearInterval(ticker);
  return longest;
}

await play({
  async wait(path: string) {
    await using file = await open(path, RW);
    const controller = new AbortController();
    const stall = await longestStall(async () => {
      file.lock({ signal: controller.signal }).catch(() => {});
      await sleep(400);
    });
    verify("count of sleeping helpers", sleepersOn(path), 1);
    controller.abort();
    say(stall);
  },

  async write(path: string) {
    await (await open(path, RW)).close();
    using kernel = observe(path);
    const bytes = new Uint8Array(4096);
    say(
      await longestStall(async () => {
        const write = system().writeInBackground!(kernel.file, bytes, 0);
        await write.ready;
        verify("count", write.finish(), bytes.length);
      }),
    );
  },
});
