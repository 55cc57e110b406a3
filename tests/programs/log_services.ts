// Logs as services are given them: with little access, or not as a file.
import fs from "node:fs";
import process from "node:process";
import { type LogOptions, openLog } from "../../mod.ts";
import { failing } from "../log/support.ts";
import { play, ready, say, told } from "../support/role.ts";
import { trace } from "../support/seam.ts";

const NOBODY = 65534;

await play({
  /** Appends each line that it is told, and says how that went. */
  async unprivileged(path: string, options: LogOptions) {
    // Loading takes the rights that it is about to give up.
    await (await openLog("/dev/null")).close();
    process.setgid!(NOBODY);
    process.setuid!(NOBODY);
    await using log = await openLog(path, options);
    say("open");
    for (let line; (line = await told()) !== undefined;) {
      say(await log.append(line).then(() => "ok", (error) => error.code));
    }
  },

  /** Every tenth record is larger than a pipe. */
  async print(path: string, letter: string, count: number) {
    const log = await openLog(path, { rotate: { maxBytes: 10 } });
    for (let i = 0; i < count; i++) {
      log.write(`${i} ${letter.repeat(i % 10 === 9 ? 300_000 : 100)}`);
      if (i % 7 === 0) await log.flush();
    }
    process.exit(0);
  },

  async printAround(path: string) {
    await using log = await openLog(path, { rotate: { maxBytes: 1 } });
    for (const word of ["one", "two"]) {
      await log.append(`logged ${word}`);
      fs.writeSync(1, `printed ${word}\n`);
    }
  },

  /** Says on stderr how records fare around a sync that fails. */
  async failSync() {
    const log = await openLog("/dev/stdout", { syncEach: true });
    const fate = (work: Promise<void>) => work.then(() => "ok", (e) => e.code);
    const fates = [];
    for (const record of "abc") {
      using _ = failing("sync", "EIO", record === "b" ? 0 : 1);
      using syncs = trace(/^sync$/);
      fates.push(await fate(log.append(record)), syncs.calls.length);
    }
    fs.writeSync(2, `${fates.join(" ")} ${await fate(log.close())}\n`);
  },

  /** Says on stderr how a record fares that stdout's reader does not take. */
  async stalled() {
    await using log = await openLog("/dev/stdout", { timeout: 50 });
    let ticks = 0;
    const timer = setInterval(() => ticks++, 1);
    const records = Array.from({ length: 4000 }, () => "x".repeat(999));
    const failure = await Promise.all(records.map((r) => log.append(r)))
      .catch((error) => error);
    clearInterval(timer);
    fs.writeSync(2, `${failure?.code} ${ticks > 0}\n`);
  },

  async loseAtExit() {
    const log = await openLog("/dev/full");
    await ready();
    log.write("a");
    log.write("b");
    process.exit(0);
  },
});
