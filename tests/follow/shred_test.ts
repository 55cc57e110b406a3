// logrotate's `shred` overwrites a rotated file once its gzip is whole.
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { assert, assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { intercept } from "../support/seam.ts";
import {
  add,
  age,
  checkpointAfter,
  compress,
  FOLLOWERS,
  lines,
  waits,
} from "./support.ts";

type Directory = ReturnType<typeof scratch>;

const it = itUnless.bind(null, needs.posixNames);

const overwrite = (path: string) =>
  fs.writeFileSync(path, "shredded\n".repeat(500), { flag: "r+" });

/** How far it has got. */
const STAGES = {
  overwritten: overwrite,
  emptied: (path: string) => fs.truncateSync(path),
  removed: (path: string) => (fs.truncateSync(path), fs.unlinkSync(path)),
};

/** Rotates the log to `.1`, and leaves that beside its gzip. */
function rotate(path: string, seconds: number) {
  if (fs.existsSync(`${path}.1.gz`)) {
    fs.renameSync(`${path}.1.gz`, `${path}.2.gz`);
  }
  fs.renameSync(path, `${path}.1`);
  fs.writeFileSync(`${path}.1.gz`, gzipSync(fs.readFileSync(`${path}.1`)));
  for (const name of [`${path}.1`, `${path}.1.gz`]) age(name, seconds);
}

/** A log of this content, after a gzipped one that holds "a". */
function secondLog(dir: Directory, content: string) {
  const first = dir.file("log.1", "a\n"), path = dir.file("log", content);
  age(first, 60), compress(first), age(path, 50);
  return path;
}

type Follower = ReturnType<typeof FOLLOWERS[keyof typeof FOLLOWERS]>;
type Scene = (
  dir: Directory,
) => Promise<() => Follower> | (() => Follower);

/** Each leaves a follower that has yet to give "b", which is in `log.1`. */
function scenesOf(watch: (path: string) => Follower): Record<string, Scene> {
  const opened = (path: string) => {
    const follower = watch(path);
    add(path, "b");
    rotate(path, 40);
    return () => follower;
  };
  return {
    "it comes to from an older one": async (dir) => {
      const path = dir.file("log", "a\n");
      age(path, 60);
      const follower = watch(path);
      await follower.gets("a");
      fs.renameSync(path, `${path}.1`);
      compress(`${path}.1`);
      add(path, "b");
      rotate(path, 40);
      return () => follower;
    },
    "it opened empty": (dir) => opened(secondLog(dir, "")),
    "it opened empty, as the first of all": (dir) => {
      age(dir.file("log", ""), 50);
      return opened(dir.file("log"));
    },
    ...watch === lines && {
      "its checkpoint is in": async (dir) => {
        const path = secondLog(dir, "read\nb\n");
        const after = await checkpointAfter(path, "read");
        rotate(path, 40);
        return () => lines(path, { after });
      },
    },
  };
}

/** Has given "a". After that come "b" and "late" in `log.1`, and "c" in the log. */
async function pausedBefore(
  dir: Directory,
  watch: (path: string) => Follower,
) {
  const path = dir.file("log", "a\n");
  age(path, 60);
  const follower = watch(path);
  await follower.gets("a");
  fs.renameSync(path, `${path}.2`);
  add(`${path}.1`, "b", "late");
  add(path, "c");
  return follower;
}

/** Runs `work` before the look at a file that has this number. */
function before(moment: number, work: () => void) {
  let calls = 0;
  return {
    calls: () => calls,
    ...intercept((name, _, proceed) => {
      const isLook = /^(open|read|f?stat|siblings)/.test(name);
      if (isLook && calls++ === moment) work();
      return proceed();
    }),
  };
}

/** Shreds before the follower's call of that number. Says if there was one. */
async function shredAt(
  moment: number,
  scene: Scene,
  shred: (path: string) => void,
) {
  using dir = scratch();
  const resume = await scene(dir);
  add(dir.file("log"), "c");
  using shredding = before(moment, () => shred(dir.file("log.1")));
  await using follower = resume();
  await follower.gets("b", "c");
  assertEquals(follower.gaps, [], `at call ${moment}`);
  return shredding.calls() > moment;
}

for (const [name, watch] of Object.entries(FOLLOWERS)) {
  describe(`${name}, whenever shredding begins`, () => {
    for (const [which, scene] of Object.entries(scenesOf(watch))) {
      for (const [stage, shred] of Object.entries(STAGES)) {
        it(`gives the lines of a file that ${which}, ${stage}`, async () => {
          using _ = waits({ lateWriter: 0 });
          let moment = 0;
          while (await shredAt(moment, scene, shred)) moment++;
          assert(moment > 5);
        });
      }
    }

    for (const [stage, shred] of Object.entries(STAGES)) {
      it(`gives nothing of the file before its empty log, ${stage}`, async () => {
        for (let moment = 0, calls = 1; moment <= calls; moment++) {
          using dir = scratch();
          const path = secondLog(dir, "b\n");
          rotate(path, 40);
          // The gzip is yet to be given its original's time.
          age(`${path}.1.gz`, 30);
          dir.file("log", "");
          using shredding = before(moment, () => {
            age(`${path}.1.gz`, 40);
            shred(`${path}.1`);
          });
          await using follower = watch(path);
          add(path, "c");
          await follower.gets("c");
          assertEquals(follower.gaps, [], `at call ${moment}`);
          calls = shredding.calls();
        }
      });
    }

    for (const stage of ["overwritten", "emptied"] as const) {
      it(`finds a file that it opened empty in an olddir, ${stage}`, async () => {
        using dir = scratch();
        fs.mkdirSync(dir.file("old"));
        const moved = dir.file("old/log"), path = dir.file("log", "");
        age(dir.file("old/log.1", "a\n"), 60), compress(`${moved}.1`);
        age(path, 50);
        await using follower = watch(path);
        add(path, "b");
        fs.renameSync(path, moved);
        rotate(moved, 40);
        STAGES[stage](`${moved}.1`);
        add(path, "c");
        await follower.gets("b", "c");
        assertEquals(follower.gaps, []);
      });
    }
  });

  describe(`${name} keeps to the original`, () => {
    it("if a copy that it cannot unpack lacks a late line", async () => {
      using dir = scratch();
      await using follower = await pausedBefore(dir, watch);
      age(dir.file("log.1.xz", "pack"), 40);
      await follower.gets("b", "late", "c");
      assertEquals(follower.gaps, []);
    });

    it("that it opened empty, if the gzip is still that of the file before", async () => {
      using dir = scratch();
      const path = secondLog(dir, "");
      age(`${path}.1.gz`, 45);
      await using follower = watch(path);
      add(path, "b");
      fs.renameSync(path, `${path}.1`);
      add(path, "c");
      await follower.gets("b", "c");
    });

    // Each lacks one sign of a file that was filled, shredded and removed.
    for (
      const [fate, flags, text, gzipAge] of [
        ["moved", "w", "", -1],
        ["removed", "w", "early\n", -1],
        ["removed", "a", "", -1],
        ["removed", "w", "", 55],
      ] as const
    ) {
      it(`for a late writer: ${[fate, flags, text.trim(), gzipAge]}`, async () => {
        using dir = scratch();
        const path = secondLog(dir, "");
        await using follower = watch(path);
        const writer = fs.openSync(path, flags);
        fs.mkdirSync(dir.file("far/away"), { recursive: true });
        if (text) fs.writeSync(writer, text);
        if (fate === "removed") fs.unlinkSync(path);
        else fs.renameSync(path, dir.file("far/away/log"));
        fs.renameSync(`${path}.1.gz`, `${path}.2.gz`);
        fs.writeFileSync(`${path}.1.gz`, gzipSync(""));
        age(`${path}.1.gz`, gzipAge);
        add(path, "c");
        await follower.gets(...text ? ["early"] : [], "c");
        fs.writeSync(writer, "late\n");
        fs.closeSync(writer);
        await follower.gets("late");
      });
    }

    const whole = gzipSync("b\n");
    for (
      const [which, bytes, seconds] of [
        ["is yet empty", whole.subarray(0, 0), 0],
        ["is half written", whole.subarray(0, 12), 0],
        ["lacks a late line", whole, 0],
        ["was left by an earlier rotation", gzipSync("stale\n"), 90],
      ] as const
    ) {
      it(`if its gzip ${which}`, async () => {
        using dir = scratch();
        await using follower = await pausedBefore(dir, watch);
        fs.writeFileSync(dir.file("log.1.gz"), bytes);
        age(dir.file("log.1.gz"), seconds);
        await follower.gets("b", "late", "c");
        assertEquals(follower.gaps, []);
      });
    }
  });
}

describe("followLines does not take for shredding", () => {
  it("a gzip that is damaged just after its checkpoint", async () => {
    using dir = scratch();
    const path = dir.file("log", "a\n");
    age(path, 60);
    const after = await checkpointAfter(path, "a");
    const rest = gzipSync("b\n").subarray(0, 11);
    fs.writeFileSync(`${path}.1.gz`, gzipSync("a\n"));
    fs.appendFileSync(`${path}.1.gz`, rest);
    fs.unlinkSync(path);
    add(path, "c");
    await using follower = lines(path, { after });
    await follower.gets("c");
    // Which gaps depends on how far the runtime inflates ahead.
    assert(follower.gaps.length > 0);
  });
});
