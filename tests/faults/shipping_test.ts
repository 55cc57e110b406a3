import { execFile } from "node:child_process";
import fs from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { gunzipSync } from "node:zlib";
import { assert, assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import type { Gap } from "../../mod.ts";
import { crowd, launch, programPath, start } from "../support/child.ts";
import { readText, scratch, seeded } from "../support/files.ts";
import {
  AWAIT_WRITERS,
  logrotate,
  type Mode,
  MODES,
} from "../support/logrotate.ts";
import { runtimeFor, scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { until } from "../support/waiting.ts";
import { Disk } from "./disk.ts";
import { itFaults } from "./support.ts";

const KILLS = 50, WRITERS = 4, NOBODY = 65534;
const RECORD = /^w(\d) (\d+) x+\.$/;
const modes = Object.keys(MODES) as Mode[];

interface Shipped {
  log: number;
  text?: string;
  checkpoint?: string;
  gap?: Gap;
}

/** Odd ones are unprivileged. They may read anything, so as to reach the code. */
function startWriter(index: number, paths: string[]) {
  const unprivileged = [
    "setpriv",
    `--reuid=${NOBODY}`,
    `--regid=${NOBODY}`,
    "--clear-groups",
    "--inh-caps=+dac_read_search",
    "--ambient-caps=+dac_read_search",
  ];
  return launch([
    ...index % 2 ? unprivileged : [],
    ...scriptCommand(runtimeFor(index), programPath("shipping")),
    "write",
    JSON.stringify([`w${index}`, paths]),
  ]);
}

/** A kill may have cut the last one short. */
const shippedIn = (path: string): Shipped[] =>
  readText(path).split("\n").slice(0, -1).map((line) => JSON.parse(line));

function linesUnder(directory: string): string[] {
  return fs.readdirSync(directory).flatMap((name) => {
    const path = join(directory, name);
    if (fs.statSync(path).isDirectory()) return linesUnder(path);
    const bytes = fs.readFileSync(path);
    return `${name.endsWith(".gz") ? gunzipSync(bytes) : bytes}`.split("\n");
  });
}

async function whileFull(disk: Disk, work: () => Promise<void>) {
  disk.fill();
  await work();
  fs.unlinkSync(disk.file("filler"));
}

describe("a shipper", () => {
  itFaults(
    `ships each record once, over logrotate, a full disk and ${KILLS} kills`,
    async () => {
      using disk = Disk.ext4();
      using dir = scratch();
      const random = seeded(14), out = dir.file("shipped");
      const paths = modes.map((_, i) => disk.file(`${i}/app.log`));
      const commands = paths.map((path, i) => {
        fs.mkdirSync(dirname(path));
        fs.chownSync(dirname(path), NOBODY, NOBODY);
        fs.writeFileSync(path, "first\n");
        fs.chmodSync(path, 0o666);
        fs.mkdirSync(dir.file(`${i}`));
        return logrotate(path, modes[i], dir.file(`${i}`), AWAIT_WRITERS);
      });
      const rotate = (log: number) =>
        promisify(execFile)("logrotate", commands[log]().slice(1));

      const saved: (string | null)[] = paths.map(() => null);
      const kept = paths.map((): Shipped[] => []);
      /** What comes after a log's saved checkpoint counts as never shipped. */
      async function runShipper(
        meanwhile: () => Promise<unknown>,
        unsaved: number,
      ) {
        await using shipper = start(
          thisRuntime,
          "shipping.ship",
          paths,
          saved,
          out,
        );
        await shipper.next();
        await meanwhile();
        const { signal, stderr } = await shipper.kill();
        assertEquals({ signal, stderr }, { signal: "SIGKILL", stderr: "" });
        const all = shippedIn(out);
        for (const log of paths.keys()) {
          const items = all.filter((item) => item.log === log);
          items.length = Math.max(0, items.length - random(unsaved));
          kept[log].push(...items);
          saved[log] = items.findLast((item) => item.checkpoint)?.checkpoint ??
            saved[log];
        }
      }
      const allShip = (text: string) => () =>
        until(() =>
          readText(out).split(`"text":"${text}"`).length > paths.length
        );

      await runShipper(allShip("first"), 0);
      await using writers = crowd(
        WRITERS,
        (index) => startWriter(index, paths),
      );
      for (const writer of writers.children) await writer.next();
      let written: { count: number; refused: number[][] }[] = [];
      const write = async () => {
        for (const writer of writers.children) writer.tell();
        written = await Promise.all(writers.children.map((one) => one.next()));
      };
      const busyWhile = () => {
        const due = [...paths.keys()].filter(() => random(5) === 0);
        return Promise.all([write(), ...due.map(rotate)]);
      };
      for (let kill = 0; kill < KILLS; kill++) {
        // Most runs are killed while they catch up, and some once they follow.
        const busy: Promise<unknown> = kill === KILLS / 2
          ? whileFull(disk, write)
          : busyWhile();
        await runShipper(
          () => kill % 5 ? sleep(random(150)) : busy.then(busyWhile),
          10,
        );
        await busy;
      }
      for (const path of paths) fs.appendFileSync(path, "\nlast\n");
      await runShipper(allShip("last"), 0);

      assert(
        written.some(({ refused }) => refused.flat().length > 0),
        "the disk was never full",
      );
      for (const [log, mode] of modes.entries()) {
        const drops = mode.startsWith("copytruncate");
        const texts = kept[log].map(({ text }) => text ?? "");
        const shipped = new Set(texts);
        const onDisk = linesUnder(dirname(paths[log])).filter((line) =>
          RECORD.test(line)
        );
        assert(onDisk.length > KILLS, mode);
        assertEquals(onDisk.filter((line) => !shipped.has(line)), [], mode);
        const gaps = kept[log].flatMap(({ gap }) => gap ?? []);
        assertEquals(drops ? [] : gaps, [], mode);
        for (const [writer, { count, refused }] of written.entries()) {
          const numbers = texts.map((text) => RECORD.exec(text))
            .flatMap((match) => match?.[1] === `${writer}` ? [+match[2]] : []);
          const disorder = numbers.filter((n, i) =>
            i > 0 && n <= numbers[i - 1]
          );
          assertEquals(disorder, [], `${mode}: repeated or out of order`);
          const known = new Set([...numbers, ...refused[log]]);
          const lost = [...Array(count).keys()].filter((n) => !known.has(n));
          assertEquals(
            drops ? [] : lost,
            [],
            `${mode}: acknowledged, and lost`,
          );
        }
      }
    },
  );
});
