// Without a journal, a sync writes what it was asked for, and nothing as a favour.
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { scratch } from "../support/files.ts";
import { itFaults } from "./support.ts";
import { contentOf, REPLACES, versionOf } from "./versions.ts";

const run = (command: string, ...args: string[]) =>
  execFileSync(command, args, { encoding: "utf8", stdio: "pipe" });

describe("a power loss on ext4 without a journal, right after", () => {
  for (const [how, replace] of Object.entries(REPLACES)) {
    itFaults(`${how} leaves the new content`, async () => {
      using dir = scratch();
      const image = dir.file("image", ""), root = dir.file("mount");
      const afterLoss = dir.file("after the loss");
      fs.truncateSync(image, 16 * 2 ** 20);
      run("mkfs.ext4", "-q", "-O", "^has_journal", image);
      fs.mkdirSync(root);
      run("mount", "-o", "loop", image, root);
      try {
        // Or the directory's inode would take the new one to the disk in its block.
        for (let i = 0; i < 40; i++) fs.writeFileSync(`${root}/${i}`, "");
        fs.writeFileSync(`${root}/file`, contentOf(0));
        run("sync", "--file-system", root);
        await replace(`${root}/file`, contentOf(1), true);
        fs.copyFileSync(image, afterLoss);
      } finally {
        run("umount", "--lazy", root);
      }
      spawnSync("e2fsck", ["-fy", afterLoss]);
      assertEquals(versionOf(run("debugfs", "-R", "cat file", afterLoss)), 1);
    });
  }
});
