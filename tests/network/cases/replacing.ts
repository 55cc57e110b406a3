import { deepStrictEqual as equal, ok } from "node:assert";
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { type Case, machines, type Stage, within } from "../stage.ts";

/** Counts, until `work` ends, how often the server finds the name missing. */
async function countVacancies(
  { has }: Stage,
  name: string,
  work: Promise<unknown>,
) {
  let working = true, vacancies = 0;
  const ended = Promise.allSettled([work]).then(() => working = false);
  for (let missing = false; working; await sleep(2)) {
    if (!has(name) && !missing) vacancies++;
    missing = !has(name);
  }
  await ended, await work;
  return vacancies;
}

export const replacingCases: Record<string, Case> = {
  updates: {
    control: "taken for a local disk",
    async run(stage) {
      const { a, b, content } = stage;
      // First with no race: b waits while a replaces the file.
      await a.do("update", "@n");
      const first = a.do("updatePaused", "@n");
      await a.do("inside");
      await Promise.all([
        first,
        b.do("update", "@n"),
        sleep(1000).then(() => a.do("resume")),
      ]);
      equal(content("n"), "3");
      const each = stage.times(50), all = 2 * each + 3;
      await stage.both("update", "@n", each);
      equal(content("n"), `${all}`);
      await stage.both("transform", "@n");
      ok([`${all}ab`, `${all}ba`].includes(content("n")), content("n"));
      return `0 of ${all} lost`;
    },
  },

  "other openers": {
    control: "taken for a local disk",
    on: /smb/,
    async run({ a, b, content }) {
      // b has the old file open, just as its update will open the new one.
      await a.do("save", "@n", "9");
      await b.do("open", "@n", { create: false });
      await a.do("update", "@n");
      await b.do("update", "@n");
      equal([content("n"), await b.do("readAt", "@n", 0, 9)], ["11", "9"]);
      // One of two readers on a machine ends, and the other keeps its lock.
      await a.do("open", "@n");
      await b.do("open", "@./n", {
        write: false,
        create: false,
        lock: "shared",
      });
      equal(await b.do("read", "@n"), "11");
      await b.do("size", "@./n");
      equal(await a.do("tryLock", "@n"), false);
    },
  },

  "gone while open": {
    control: "taken for a local disk",
    on: /smb/,
    async run({ a, b, path, content }) {
      for (const name of ["n", "m"]) {
        await b.do("save", `@${name}`, "9");
        await b.do("open", `@${name}`);
      }
      // Through SMB, and behind its back, as Samba's own races do to a lock file.
      await a.do("move", "@n", "@moved");
      fs.unlinkSync(path("m"));
      for (const name of ["n", "m"]) {
        equal((await b.try("read", `@${name}`)).code, "ENOENT");
        // The kernel keeps the name taken, which must not end in an endless loop.
        equal((await b.try("update", `@${name}`)).code, "ESTALE");
        await b.do("close", `@${name}`);
        await within(10_000, async () => !await b.do("peek", `@${name}`));
        await b.do("update", `@${name}`, 2);
        equal([content(name), await b.do("read", `@${name}`)], ["2", "2"]);
      }
      // Here only the kernel has it open, having put off a close.
      fs.writeFileSync(path("k"), "old");
      await b.do("version", "@k");
      fs.unlinkSync(path("k"));
      await b.do("save", "@k", "new", { append: true });
      equal(content("k"), "new");
    },
  },

  "no vacancy": {
    control: "taken for a local disk",
    on: /nfs4.2|nfs3/,
    async run(stage) {
      await stage.a.do("update", "@n");
      await machines("delay a 30");
      equal(await countVacancies(stage, "n", stage.a.do("update", "@n", 2)), 0);
    },
  },

  "reader in a vacancy": {
    control: "blind to vacancies",
    async run(stage) {
      const { a, b } = stage;
      await a.do("update", "@n");
      // While it has the old file open, SMB tells it of no missing name.
      if (stage.mount.protocol === "smb") await b.do("open", "@n");
      const reading = b.do("keepReading", "@n");
      // On NFS, only another opener on the writer's machine brings a vacancy about.
      await a.do("open", "@n");
      const update = a.do("updatePaused", "@n");
      await a.do("inside");
      await machines("delay a 300");
      const vacancies = await countVacancies(
        stage,
        "n",
        a.do("resume").then(async () => {
          await within(60_000, () => !stage.has("n"));
          await within(60_000, () => stage.has("n"));
          await machines("delay a 0");
          await update;
        }),
      );
      await b.do("stop");
      equal({ vacancies, outcomes: await reading }, {
        vacancies: 1,
        outcomes: ["found"],
      });
    },
  },

  "killed in a vacancy": {
    control: "blind to vacancies",
    on: /nfs4.2|smb/,
    async run({ a, b, has, content }) {
      await a.do("save", "@n", "100");
      await a.do("open", "@n");
      a.try("updatePaused", "@n");
      await a.do("inside");
      // The second rename waits for the answer to the first.
      await machines("delay_answers a 300");
      await a.do("resume");
      ok(await within(60_000, () => !has("n")), "there was no vacancy");
      await a.kill();
      await machines("delay_answers a 0");
      equal(await b.do("read", "@n"), "100");
      await b.do("update", "@n");
      equal(content("n"), "101");
    },
  },

  "one producer": {
    control: "taken for a local disk",
    async run({ a, b, content }) {
      await b.do("peek", "@f");
      const first = a.do("createOnce", "@f", true);
      await a.do("inside");
      const outcomes = await Promise.all([
        first,
        b.do("createOnce", "@f"),
        sleep(1500).then(() => a.do("resume")),
      ]);
      equal(outcomes.slice(0, 2), [{ ran: true, made: true }, {
        ran: false,
        made: false,
      }]);
      equal(content("f"), "a");
    },
  },

  "new names": {
    control: "taken for a local disk",
    async run(stage) {
      const { a, b, content } = stage;
      for (let index = 0; index < 5; index++) {
        const name = `@f${index}`, options = { atomic: true, createNew: true };
        const [x, y] = await Promise.all([
          a.try("save", name, "a", options),
          b.try("save", name, "b", options),
        ]);
        equal([x.code, y.code].sort(), ["EEXIST", undefined]);
        equal(content(`f${index}`), x.code ? "b" : "a");
      }
      // A name that b remembers as missing, and then as the file that it was.
      for (const expected of ["1", "2"]) {
        await b.do("peek", "@n");
        await a.do("update", "@n");
        equal(await b.do("read", "@n"), expected);
      }
      equal(...await stage.both("version", "@n"));
      equal(await stage.both("temp", "@"), ["a", "b"]);
    },
  },

  links: {
    control: "taken for a local disk",
    on: /nfs4.2/,
    async run(stage) {
      const { a, b, path, content } = stage;
      // From a local disk onto the share, and on to another of its directories.
      fs.mkdirSync(path("d"));
      fs.symlinkSync("d/n", path("link"));
      const local = fs.mkdtempSync("/tmp/local-");
      fs.symlinkSync(`${b.directory}/link`, `${local}/link`);
      for (const expected of ["1", "3"]) {
        await b.do("peek", `${local}/link`);
        await a.do("update", "@d/n");
        equal(await b.do("read", `${local}/link`), expected);
        await b.do("update", `${local}/link`);
      }
      equal(content("d/n"), "4");
      // And from the share onto a local disk.
      fs.symlinkSync(local, path("out"));
      await a.do("update", "@out/n", 2);
      await a.do("increment", "@out/n", 1);
      equal([fs.readdirSync(local).sort(), content("out/n").trim()], [[
        "link",
        "n",
      ], "3"]);
    },
  },
};
