// Two clients of a real NFS and SMB server, in an emulated machine:
// `deno task test:network [RUNTIME RUNTIME] [mount ...] [case ...] [brief] [no-controls | only-controls]`.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { endIfUnable } from "../support/obstacle.ts";
import { commandOf, type Runtime } from "../support/runtimes.ts";

const HERE = fileURLToPath(new URL(".", import.meta.url));
const RUNTIMES = ["bun", "deno"] as Runtime[];

function obstacle() {
  if (process.platform !== "linux" || process.arch !== "x64") {
    return "they need Linux on x64";
  }
  const release = fs.existsSync("/etc/debian_version") &&
    fs.readFileSync("/etc/debian_version", "utf8");
  if (!release || !release.startsWith("12.")) {
    return "their guest is built from the packages of Debian 12";
  }
  if (process.getuid!() !== 0) return "building their guest needs root";
  if (spawnSync("mke2fs", ["-V"]).status !== 0) {
    return "they need mke2fs; install e2fsprogs";
  }
}

function run(command: string, ...args: string[]) {
  const { status } = spawnSync(command, args, { stdio: "inherit" });
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} failed`);
}

function digestOf(...parts: unknown[]) {
  return createHash("sha256").update(parts.join("\n")).digest("hex").slice(
    0,
    12,
  );
}

/** Builds what is not in the cache. */
function prepareGuest() {
  const recipe = digestOf(
    fs.readFileSync(join(HERE, "build.sh")),
    process.env.KERNEL,
  );
  const cache = process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache");
  const work = join(cache, "lockstream", `guest-${recipe}`);
  if (!fs.existsSync(join(work, "built"))) {
    console.log(`Building the guest in ${work}`);
    fs.rmSync(work, { recursive: true, force: true });
    run("bash", join(HERE, "build.sh"), work);
    fs.writeFileSync(join(work, "built"), "");
  }
  const binaries = RUNTIMES.map((runtime) => commandOf(runtime)[0]);
  const image = join(
    work,
    `${digestOf(...binaries.map((path) => fs.statSync(path).size))}.img`,
  );
  if (!fs.existsSync(image)) {
    const bin = join(work, "root/usr/local/bin");
    fs.mkdirSync(bin, { recursive: true });
    RUNTIMES.forEach((runtime, index) =>
      fs.copyFileSync(binaries[index], join(bin, runtime))
    );
    run(
      "mke2fs",
      "-Fq",
      "-t",
      "ext4",
      "-d",
      join(work, "root"),
      `${image}.part`,
      "3G",
    );
    fs.renameSync(`${image}.part`, image);
  }
  return { work, image };
}

endIfUnable("network", obstacle());

const { work, image } = prepareGuest();
const args = process.argv.slice(2);
const words = RUNTIMES.includes(args[0] as Runtime)
  ? args
  : ["bun", "deno", ...args];
const job = fs.mkdtempSync(join(tmpdir(), "lockstream-network-"));
let passed: boolean;
try {
  // Bundled, because the emulator would take long over the source.
  const entries = ["check.ts", "client.ts"].map((name) => join(HERE, name));
  run(
    commandOf("bun")[0],
    "build",
    ...entries,
    "--target=node",
    `--outdir=${job}`,
  );
  for (const name of ["guest.sh", "machines.sh"]) {
    fs.copyFileSync(join(HERE, name), join(job, name));
  }
  fs.writeFileSync(
    join(job, "job.sh"),
    `bun /m/check.js ${words.join(" ")} && touch /job/passed\n`,
  );
  run("bash", join(HERE, "boot.sh"), work, image, job);
  passed = fs.existsSync(join(job, "passed"));
} finally {
  fs.rmSync(job, { recursive: true });
}
console.log(passed ? "Passed." : "FAILED");
process.exit(passed ? 0 : 1);
