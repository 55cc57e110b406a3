// Runs on the guest's server: `check.js A-RUNTIME B-RUNTIME [mount ...] [case ...]`.
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { lockCases } from "./cases/locks.ts";
import { logCases } from "./cases/logs.ts";
import { replacingCases } from "./cases/replacing.ts";
import { serverCases } from "./cases/server.ts";
import type { Control } from "./controls.ts";
import {
  type Case,
  Client,
  machines,
  type Mount,
  Stage,
  within,
} from "./stage.ts";

const MOUNTS: Record<string, Mount> = {
  "nfs4.2": { protocol: "nfs", options: "vers=4.2" },
  "nfs4.1": { protocol: "nfs", options: "vers=4.1" },
  nfs3: { protocol: "nfs", options: "vers=3" },
  smb: { protocol: "smb", options: "vers=3.1.1" },
  "smb-nolease": { protocol: "smb", options: "vers=3.1.1,nolease" },
};
/**
 * These mounts differ little from NFS 4.2 or SMB, and the emulator is slow. Unless
 * cases are named, they get only these, briefly and without controls.
 */
const SHORT_LISTS: Record<string, string[]> = {
  "nfs4.1": ["increments", "updates", "one producer", "logs"],
  "smb-nolease": ["increments", "updates", "gone while open", "log moved away"],
  nfs3: [
    "increments",
    "local locks",
    "updates",
    "one producer",
    "logs",
    "follow",
    "locks survive a restart",
  ],
};
const CASES = { ...lockCases, ...replacingCases, ...logCases, ...serverCases };
const CASE_LIMIT_MS = 900_000;
const CONTROL_TRIES = 8;

const [runtimeOfA, runtimeOfB, ...words] = process.argv.slice(2);
const a = new Client("a", runtimeOfA), b = new Client("b", runtimeOfB);
let failures = 0, stages = 0;

/** Those that the command line names, or all if it names none. */
function chosen<T>(all: Record<string, T>) {
  const named = Object.entries(all).filter(([name]) =>
    words.includes(name.replaceAll(" ", "-"))
  );
  return named.length > 0 ? named : Object.entries(all);
}

const pointOf = (client: Client, mount: string) =>
  `/mnt/${client.name}/${mount}`;

async function play(mount: string, { run }: Case, control: Control | null) {
  const stage = new Stage(a, b, MOUNTS[mount], `${process.pid}-${++stages}`);
  stage.isBrief = control !== null || mount in SHORT_LISTS ||
    words.includes("brief");
  for (const client of [a, b]) {
    client.directory = `${pointOf(client, mount)}/${stage.directory}`;
  }
  await stage.both("reset", control);
  const hidden = () => stage.names().filter((name) => name.startsWith("."));
  const hung = sleep(CASE_LIMIT_MS).then(() =>
    Promise.reject(new Error("it hung"))
  );
  try {
    const said = await Promise.race([run(stage), hung]);
    await stage.both("reset", null);
    if (!control && !await within(15_000, () => hidden().length === 0)) {
      throw new Error(`it left ${hidden()}`);
    }
    return { passed: true, said: said ?? "" };
  } catch (error) {
    return {
      passed: false,
      said: (error as Error).message.replace(/\s+/g, " ").slice(
        0,
        control ? 150 : 1000,
      ),
    };
  } finally {
    await machines("thaw; mend_links");
  }
}

async function judge(mount: string, name: string, control: Control | null) {
  const start = performance.now();
  let { passed, said } = await play(mount, CASES[name], control);
  // Some faults need a stale cache, which a pause of the emulator lets expire.
  let tries = 1;
  for (; control && passed && tries < CONTROL_TRIES; tries++) {
    ({ passed, said } = await play(mount, CASES[name], control));
  }
  const seconds = Math.round((performance.now() - start) / 1000);
  const right = passed === (control === null);
  if (!right) failures++;
  const repeats = tries > 1 ? `, ${tries} tries` : "";
  const what = control
    ? `  control, ${control}, ${passed ? "passes" : "fails"}`
    : `${mount}: ${name}`;
  console.log(
    `${right ? "ok    " : "FAILED"} ${what} (${seconds} s${repeats})${
      said && `: ${said}`
    }`,
  );
}

const known = [
  ...Object.keys(MOUNTS),
  ...Object.keys(CASES).map((name) => name.replaceAll(" ", "-")),
  "brief",
  "no-controls",
  "only-controls",
];
for (const word of words.filter((word) => !known.includes(word))) {
  console.log(`FAILED: "${word}" is none of ${known.join(", ")}`);
  process.exit(1);
}
for (const [mount, { protocol, options }] of chosen(MOUNTS)) {
  for (const client of [a, b]) {
    const point = pointOf(client, mount);
    await machines(
      `mountpoint -q ${point} || mount_${protocol} ${client.name} ${options} ${point}`,
    );
  }
  for (const [name, { on, control }] of chosen(CASES)) {
    if (on && !on.test(mount)) continue;
    const isNamed = words.includes(name.replaceAll(" ", "-"));
    if (!isNamed && SHORT_LISTS[mount]?.includes(name) === false) continue;
    if (!words.includes("only-controls")) await judge(mount, name, null);
    if (!(mount in SHORT_LISTS) && !words.includes("no-controls")) {
      await judge(mount, name, control);
    }
  }
}
console.log(`${failures} of ${stages} failed`);
process.exit(failures > 0 ? 1 : 0);
