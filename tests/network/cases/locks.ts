import { deepStrictEqual as equal, match } from "node:assert";
import { type Case, machines, within } from "../stage.ts";

export const lockCases: Record<string, Case> = {
  increments: {
    control: "without locks",
    async run(stage) {
      const { a, b, content, times } = stage;
      // First with no race, which unlocked increments could get through.
      await stage.both("open", "@n");
      await a.do("lock", "@n", { end: 8 });
      equal(await b.do("tryLock", "@n", { end: 8 }), false);
      await stage.both("close", "@n");
      const each = times(100);
      await Promise.all([
        a.do("increment", "@n", each),
        b.do("increment", "@n", each),
      ]);
      await Promise.all([
        a.do("incrementSync", "@n", 10),
        b.do("increment", "@n", 10),
      ]);
      equal(Number(content("n")), 2 * each + 20);
      return `0 of ${2 * each + 20} lost`;
    },
  },

  ranges: {
    control: "without locks",
    async run(stage) {
      const { a, b } = stage;
      await stage.both("open", "@f");
      await a.do("lock", "@f", { start: 10, end: 20 });
      equal(await b.do("probe", "@f"), "exclusive 10 20");
      equal(await b.do("tryLock", "@f", { start: 20 }), true);
      equal(await b.do("tryLock", "@f", { start: 19, end: 21 }), false);
      equal(
        (await b.try("lock", "@f", { timeout: 0 })).code,
        "ERR_LOCK_TIMEOUT",
      );
      // Writes that reach past the lock must leave it standing.
      await a.do("write", "@f", 5, "0123456789abcdefghij");
      equal(await b.do("probe", "@f"), "exclusive 10 20");
      const unlocked = await b.try("read", "@f", { lock: false });
      equal(
        unlocked.code,
        stage.mount.protocol === "smb" ? "EBUSY" : undefined,
      );
      const waiting = b.do("readAt", "@f", 10, 10);
      await a.do("release", "@f");
      equal(await waiting, "56789abcde");
    },
  },

  "by path": {
    control: "without locks",
    async run(stage) {
      const { a, b, content } = stage;
      await a.do("lockPath", "@job");
      const { code } = await b.try("lockPath", "@job", { timeout: 0 });
      equal([code, await b.do("tryFlock", "@job")], [
        "ERR_LOCK_TIMEOUT",
        false,
      ]);
      const waiting = b.do("lockPath", "@job");
      await a.do("release", "@job");
      await waiting;
      await b.do("release", "@job");
      equal(await within(10_000, () => a.do("tryFlock", "@job")), true);
      equal((await a.try("lockPath", "@")).code, "ERR_UNSUPPORTED");

      await stage.both("countAtOnce", "@new/deep/n", 5);
      equal(content("new/deep/n"), "10\n");
      await a.do("writeFileSync", "@new/deep/n", "0");
      equal(await b.do("countAtOnce", "@new/deep/n", 1), [1]);
    },
  },

  sizes: {
    control: "taken for a local disk",
    async run(stage) {
      const { a, b, content } = stage;
      await stage.both("open", "@f");
      await a.do("write", "@f", 0, "0123456789");
      equal(await b.do("size", "@f"), 10);
      await a.do("truncate", "@f", 3);
      equal(await b.do("size", "@f"), 3);
      await b.do("save", "@f", "end", { append: true });
      equal(content("f"), "012end");
    },
  },

  "killed holder": {
    control: "without locks",
    async run({ a, b, content }) {
      await a.do("update", "@n");
      a.try("updatePaused", "@n");
      await a.do("inside");
      await b.do("open", "@n");
      equal(await b.do("tryLock", "@n"), false);
      await b.do("close", "@n");
      const second = b.do("update", "@n");
      await a.kill();
      await second;
      equal(content("n"), "2");
    },
  },

  "local locks": {
    control: "taken for a local disk",
    // NFS 4 has no such option.
    on: /nfs3|smb/,
    async run({ b, mount: { protocol, options }, directory }) {
      const option = protocol === "smb" ? "nobrl" : "nolock";
      const point = `/mnt/b/${directory}`;
      await machines(`mount_${protocol} b ${options},${option} ${point}`);
      const path = `${point}/${directory}/n`;
      await b.do("increment", path, 2);
      await b.do("update", path, 2);
      await within(1000, async () => (await b.do("warnings")).length > 0);
      const warnings = await b.do("warnings");
      equal(warnings.length, 1);
      match(warnings[0], /against other machines: its mount has the option/);
    },
  },
};
