import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { thisRuntime } from "../../tests/support/runtimes.ts";
import type { Result, Row } from "../harness.ts";
import { commandFor, type Stage } from "../stage.ts";

const OPERATIONS = [
  "tryLock and release",
  "file.read",
  "file.write",
  "readFile",
  "openReadable, to the end",
  "log.append",
  "writeFile",
];

/** Those that name one of the stage's files, on any thread. */
function countCalls({ dir }: Stage, name: string): number {
  const trace = join(dir, "trace"), count = 100;
  const command = commandFor(thisRuntime, "costs.repeat", [
    dir,
    name,
    9,
    count,
  ]);
  execFileSync("strace", [
    "--seccomp-bpf",
    "-fy",
    "-e%file,%desc",
    "-o",
    trace,
    ...command,
  ]);
  const [, between] = fs.readFileSync(trace, "utf8").split(/.*\/mark".*/);
  const calls = between.split("\n").filter((line) =>
    line.includes(dir) && !line.includes("resumed>")
  );
  // A handle looks at the gate once a millisecond, and a trace slows it down.
  return Math.floor(calls.length / count);
}

/** The counts are the same on each runtime, and only Node.js tells what it allocates. */
export const costs: Row = async (stage) => {
  if (thisRuntime !== "node") return [];
  const results: Result[] = [];
  for (const work of OPERATIONS) {
    const count = work === "writeFile" ? 500 : 20_000;
    const bytes = await stage.once(
      "costs.repeat",
      stage.dir,
      work,
      count,
      count,
    );
    results.push(
      { work, unit: "system calls", ours: [countCalls(stage, work)] },
      { work, unit: "bytes of heap", ours: [bytes] },
    );
  }
  return results;
};
