// Real kills, power losses and disk errors: `deno task test:faults [deno | bun] [path ...]`.
import { spawnSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { endIfUnable } from "../support/obstacle.ts";
import { runSuite } from "../support/suite.ts";
import { Disk } from "./disk.ts";

/** Each tool, a flag that makes it do nothing, and its Debian package. */
const TOOLS = [
  ["mkfs.ext4", "-V", "e2fsprogs"],
  ["xfs_io", "-V", "xfsprogs"],
  ["strace", "-V", "strace"],
  ["gcc", "--version", "gcc and libfuse3-dev"],
  ["fusermount3", "-V", "fuse3"],
  ["inotifywait", "--help", "inotify-tools"],
  ["logrotate", "--version", "logrotate"],
  ["unshare", "-V", "util-linux"],
];
/** Mounts made in here end with the process, even if it is killed. */
const PRIVATE_MOUNTS = ["--mount", "--propagation", "private"];

function obstacle() {
  if (process.platform !== "linux") return "they need Linux";
  if (process.getuid!() !== 0) {
    return "they mount disk images, which needs root";
  }
  for (const [tool, flag, source] of TOOLS) {
    if (spawnSync(tool, [flag]).error) {
      return `they need ${tool}; install ${source}`;
    }
  }
  try {
    Disk.ext4()[Symbol.dispose]();
  } catch (error) {
    return `they need to mount a loop device: ${error}`;
  }
}

endIfUnable("fault", obstacle());

process.env.LOCKSTREAM_TEST_FAULTS = "1";
const here = fileURLToPath(new URL(".", import.meta.url));
const failed = !await runSuite([here], ["unshare", ...PRIVATE_MOUNTS]);
console.log(failed ? "FAILED" : "Passed, with nothing skipped.");
process.exit(failed ? 1 : 0);
