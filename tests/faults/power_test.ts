import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { assert, assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { KEEP, openLog, update, updateJson, writeFile } from "../../mod.ts";
import { stagingBy } from "../atomic/staging.ts";
import { type Child, crowd, start } from "../support/child.ts";
import { readText, seeded } from "../support/files.ts";
import { runtimeFor, thisRuntime } from "../support/runtimes.ts";
import { Disk } from "./disk.ts";
import { itFaults, lastWords } from "./support.ts";
import {
  contentOf,
  CREATES,
  recordOf,
  SAVES,
  versionOf,
  WRITES,
} from "./versions.ts";

const routeFor = (round: number) => round % 2 ? "hidden" : "unnamed";

const versionAt = (path: string) =>
  fs.existsSync(path) ? versionOf(readText(path)) : null;

const recordsOn = (disk: Disk) =>
  disk.names().flatMap((name) => readText(disk.file(name)).split("\n"));

/** Nothing runs between the save and the cut, so no later sync can cover for it. */
async function survives(
  disk: Disk,
  how: string,
  version: number,
  durable: boolean,
) {
  const path = disk.file(
    `${version}`,
    how in CREATES ? undefined : contentOf(0),
  );
  using _ = stagingBy(routeFor(version));
  await SAVES[how](path, contentOf(version), durable);
  assertEquals(versionAt(path), version);
  disk.cutPower();
  disk.reboot();
  return versionAt(path) === version;
}

/**
 * The processes die first, as they would with the machine: a sync that runs
 * into the shutdown may report success. Gives what they had acknowledged.
 */
async function cutUnder(disk: Disk, children: Child[]) {
  const words = await Promise.all(children.map(lastWords));
  disk.cutPower();
  return words.flat();
}

describe("a power loss right after", () => {
  for (const how of Object.keys(SAVES)) {
    itFaults(
      `${how} loses nothing in 5 tries, but does with durable: false`,
      async () => {
        using disk = Disk.ext4();
        for (let version = 1; version <= 5; version++) {
          assert(await survives(disk, how, version, true));
        }
        // Another program's `sync` could save the control, but not three times.
        let version = 6;
        while (await survives(disk, how, version, false)) assert(++version < 9);
      },
    );
  }

  for (const [how, write] of Object.entries(WRITES)) {
    itFaults(`${how} loses none of the directories that it made`, async () => {
      using disk = Disk.ext4();
      async function survivesIn(version: number, durable: boolean) {
        const path = `${disk.file(`${version}`)}/a/b/file`;
        using _ = stagingBy(routeFor(version));
        await write(path, contentOf(version), durable);
        disk.cutPower();
        disk.reboot();
        return versionAt(path) === version;
      }
      let version = 1;
      while (version <= 4) assert(await survivesIn(version++, true));
      while (await survivesIn(version, false)) assert(++version < 8);
    });
  }

  itFaults(
    "an update that changes nothing loses nothing that it saw",
    async () => {
      using disk = Disk.ext4();
      const path = disk.file("file", "0");
      const ways = [
        () => update(path, () => KEEP),
        () => updateJson(path, (n) => n),
      ];
      for (const [i, keep] of ways.entries()) {
        await writeFile(path, `${i + 1}`, { durable: false });
        await keep();
        disk.cutPower();
        disk.reboot();
        assertEquals(readText(path), `${i + 1}`);
      }
    },
  );

  itFaults(
    "a syncEach append loses no record, but does without syncEach",
    async () => {
      using disk = Disk.ext4();
      const acknowledged: string[] = [];
      async function lossAfter(count: number, syncEach: boolean) {
        const rotate = { maxBytes: 1000, keep: Infinity };
        const log = await openLog(disk.file(), { syncEach, rotate });
        const records = Array.from(
          { length: count },
          (_, n) => recordOf("w", acknowledged.length + n),
        );
        await Promise.all(records.map((record) => log.append(record)));
        acknowledged.push(...records);
        disk.cutPower();
        await log.close().catch(() => {});
        disk.reboot();
        const found = recordsOn(disk);
        return acknowledged.filter((record) => !found.includes(record));
      }
      for (let count = 1; count <= 10; count++) {
        assertEquals(
          await lossAfter(count, true),
          [],
        );
      }
      for (
        let tries = 1;
        (await lossAfter(5, false)).length === 0;
        tries++
      ) assert(tries < 3);
    },
  );
});

describe("a power loss in the middle of", () => {
  itFaults(
    "replaces leaves a whole version, no older than promised, 20 times",
    async () => {
      using disk = Disk.ext4();
      const path = disk.file("file", contentOf(0));
      const random = seeded(5);
      for (let round = 0, version = 0; round < 20; round++) {
        await using child = start(
          thisRuntime,
          "faults.keepReplacing",
          path,
          version + 1,
          routeFor(round),
        );
        await child.next();
        child.tell();
        const first = await child.next();
        await sleep(random(60));
        const promised = await cutUnder(disk, [child]);
        disk.reboot();
        version = versionAt(path) ?? NaN;
        assert(
          version >= (promised.at(-1) ?? first),
          `${version} after ${promised}`,
        );
      }
    },
  );

  itFaults("queued updates loses none that resolved, 10 times", async () => {
    using disk = Disk.ext4();
    const path = disk.file("file", "0"), random = seeded(6);
    for (let round = 0; round < 10; round++) {
      await using child = start(thisRuntime, "faults.keepCounting", path);
      await child.next();
      child.tell();
      const first = await child.next();
      await sleep(random(60));
      const promised = Math.max(first, ...await cutUnder(disk, [child]));
      disk.reboot();
      assert(JSON.parse(readText(path)) >= promised);
    }
  });

  itFaults(
    "syncEach appends and rotations by two processes loses no record, 20 times",
    async () => {
      const random = seeded(7);
      for (let round = 0; round < 20; round++) {
        using disk = Disk.ext4();
        await using group = crowd(
          2,
          (i) =>
            start(runtimeFor(i), "faults.keepLogging", disk.file(), `w${i}`),
        );
        await group.go();
        const first = await Promise.all(
          group.children.map((child) => child.next()),
        );
        await sleep(random(50));
        const acknowledged = [
          ...first,
          ...await cutUnder(disk, group.children),
        ];
        disk.reboot();
        const found = recordsOn(disk);
        const copiesOf = (record: string) =>
          found.filter((line) => line === record).length;
        assertEquals(
          acknowledged.filter((record) => copiesOf(record) !== 1),
          [],
        );
      }
    },
  );
});
