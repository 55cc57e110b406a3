import { deepStrictEqual as equal, ok } from "node:assert";
import { faultIn, record } from "../records.ts";
import { type Case, type Stage, within } from "../stage.ts";

const rotating = (maxBytes: number) => ({ rotate: { maxBytes, keep: 1000 } });

/** Of the log and its rotated files, oldest first. */
function linesOf({ names, content }: Stage) {
  const ageOf = (name: string) => Number(name.split(".")[1] ?? 0);
  return names().filter((name) => name.startsWith("log"))
    .sort((x, y) => ageOf(y) - ageOf(x))
    .map(content).join("").split("\n").slice(0, -1);
}

export const logCases: Record<string, Case> = {
  logs: {
    control: "taken for a local disk",
    async run(stage) {
      const { a, b } = stage;
      await stage.both("openLog", "@log", rotating(200));
      // First in turn, so that the order between the two is known.
      for (let index = 0; index < 6; index++) {
        await a.do("append", index), await b.do("append", index);
      }
      await stage.both("closeLog");
      equal(linesOf(stage).map((line) => line[0]).join(""), "ab".repeat(6));
      await stage.both("openLog", "@log", rotating(stage.times(5000)));
      await stage.both("append", 6, stage.times(200));
      await stage.both("closeLog");
      const each = 6 + stage.times(200);
      equal(faultIn(linesOf(stage), { a: each, b: each }), undefined);
      return `0 of ${2 * each} lost, in ${stage.names().length} files`;
    },
  },

  "log moved away": {
    control: "taken for a local disk",
    on: /smb/,
    async run({ a, b, content, mount }) {
      await b.do("openLog", "@log");
      await b.do("append", 0);
      // With a lease, the follower's handle would keep the name from being made.
      if (mount.options.includes("nolease")) {
        b.try("follow", "@log");
        ok(
          await within(30_000, async () => (await b.do("followed")).length > 0),
        );
      }
      await a.do("move", "@log", "@old");
      await b.do("append", 1);
      await b.do("closeLog");
      equal(
        ["old", "log"].map(content),
        [0, 1].map((n) => `${record("b", n)}\n`),
      );
    },
  },

  appends: {
    control: "without locks",
    async run(stage) {
      const { a, b, content } = stage;
      // First with no race: b comes while a's stream is open.
      const first = a.try("appendPaused", "@f");
      await a.do("inside");
      const early = await b.try("save", "@f", "b", {
        append: true,
        timeout: 0,
      });
      await a.do("resume");
      equal([(await first).message, early.code], [
        undefined,
        "ERR_LOCK_TIMEOUT",
      ]);
      await b.do("save", "@f", "b", { append: true });
      equal(content("f"), "ab");
      await stage.both("appendStreams", "@log", 8);
      equal(faultIn(linesOf(stage), { a: 8, b: 8 }), undefined);
    },
  },

  follow: {
    control: "taken for a local disk",
    async run({ a, b, mount }) {
      const following = b.try("follow", "@log"), delays = [];
      await a.do("openLog", "@log", rotating(200));
      for (let index = 0; index < 14; index++) {
        await a.do("append", index);
        const written = Date.now();
        const arrived = async () => (await b.do("followed")).length > index;
        ok(await within(10_000, arrived), `record ${index} never came`);
        delays.push((await b.do("followed"))[index][1] - written);
      }
      const lines = (await b.do("followed")).map(([line]) => line);
      await b.do("stop");
      equal((await following).message, undefined);
      equal(faultIn(lines, { a: 14 }), undefined);
      const median = delays.sort((x, y) => x - y)[7];
      // Samba answers too slowly in a busy emulator for a limit to mean anything.
      ok(
        mount.protocol === "smb" || median < 1000,
        `the median delay is ${median} ms`,
      );
      return `${median} ms late at the median, ${delays.at(-1)} at most`;
    },
  },
};
