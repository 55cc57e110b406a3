import fs from "node:fs";
import { join } from "node:path";
import v8 from "node:v8";
import * as lockstream from "../../mod.ts";
import { RW } from "../../tests/support/files.ts";
import { play, say } from "../../tests/support/role.ts";
import { drain, makeFile } from "../data.ts";

function allocated(): number {
  return Reflect.get(v8.getHeapStatistics(), "total_allocated_bytes");
}

await play({
  /** Says the bytes of heap for each. A look at "mark" shows in a trace where they run. */
  async repeat(dir: string, name: string, warmUp: number, count: number) {
    const path = makeFile(dir, "file", 4096), bytes = new Uint8Array(64);
    await using file = await lockstream.open(makeFile(dir, "open", 4096), RW);
    await using log = await lockstream.openLog(join(dir, "log"));
    const operation = {
      "tryLock and release": () => file.tryLock()!.release(),
      "file.read": () => file.read(0, 64),
      "file.write": () => file.write(0, bytes),
      "readFile": () => lockstream.readFile(path),
      "openReadable, to the end": async () =>
        drain(await lockstream.openReadable(path)),
      "log.append": () => log.append("record"),
      "writeFile": () => lockstream.writeFile(path, bytes),
    }[name]!;
    for (let i = 0; i < warmUp; i++) await operation();
    fs.existsSync(join(dir, "mark"));
    const before = allocated();
    for (let i = 0; i < count; i++) await operation();
    const after = allocated();
    fs.existsSync(join(dir, "mark"));
    say((after - before) / count);
  },
});
