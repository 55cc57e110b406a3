// Each role lets go of a large file that has no name left.
import fs from "node:fs";
import process from "node:process";
import {
  openLog,
  openReadable,
  openWritable,
  writeFile,
  writeFileSync,
} from "../../mod.ts";
import { play, say } from "../support/role.ts";
import { until } from "../support/waiting.ts";

const LARGE = 40 * 2 ** 20;

function makeLarge(path: string) {
  fs.writeFileSync(path, "");
  fs.truncateSync(path, LARGE);
}

function countOrphans() {
  return fs.readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return /lockstream-.*\(deleted\)$/.test(
        fs.readlinkSync(`/proc/self/fd/${fd}`),
      );
    } catch {
      return false;
    }
  }).length;
}

const WAYS: Record<string, (path: string) => Promise<unknown>> = {
  replace: (path) => (makeLarge(path), writeFile(path, "new")),
  async reader(path) {
    makeLarge(path);
    const stream = await openReadable(path);
    fs.unlinkSync(path);
    await stream.cancel();
  },
  async abandoned(path) {
    await using out = await openWritable(path, { atomic: true });
    await out.write(new Uint8Array(LARGE));
  },
  async rotation(path) {
    makeLarge(`${path}.1`);
    fs.writeFileSync(path, "old\n");
    await using log = await openLog(path, { rotate: { maxBytes: 4, keep: 1 } });
    await log.append("new");
  },
};

await play({
  async letGo(way: string, path: string) {
    await WAYS[way](path);
    await until(() => countOrphans() === 0);
    say(process.pid);
  },

  /** Says the most that were open at once. */
  async replaceWithoutPause(path: string) {
    let most = 0;
    for (let i = 0; i < 12; i++) {
      makeLarge(path);
      writeFileSync(path, "new", { durable: false });
      most = Math.max(most, countOrphans());
    }
    await until(() => countOrphans() === 0);
    say(most);
  },
});
