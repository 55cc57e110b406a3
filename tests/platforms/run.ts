// Runs tests for other platforms on Linux x64:
// `deno task test:platforms [portable | windows | arm64 | musl] [deno | bun] [path ...]`.
// docs/platforms.md lists the packages that it needs.
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { commandOf, type Runtime } from "../support/runtimes.ts";
import {
  chosen,
  parseArguments,
  suiteCommand,
  suiteFiles,
} from "../support/suite.ts";
import { type Target, TARGETS } from "./targets.ts";

const QUIET = {
  DENO_NO_UPDATE_CHECK: "1",
  DO_NOT_TRACK: "1",
  BUN_ENABLE_CRASH_REPORTING: "0",
};

/** A file that starts many children can crash in more runs than not. */
const MAX_REPEATS = 20;

type Named = Target & { readonly name: string };

const results: string[] = [];
const args = process.argv.slice(2);
const { runtimes, paths } = parseArguments(
  args.filter((arg) => !(arg in TARGETS)),
);

async function runFiles(target: Named, runtime: Runtime, files: string[]) {
  const rest = suiteCommand(runtime, files).slice(commandOf(runtime).length)
    .map((word) => word.startsWith("/") && target.pathFor?.(word) || word);
  const [command, ...words] = [...target.commands[runtime]!, ...rest];
  // Pipes, because a runtime under Wine cannot use every kind of descriptor.
  const child = spawn(command, words, {
    env: { ...process.env, ...QUIET, ...target.env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => output += text);
  }
  const [code, signal] = await once(child, "close");
  // A runtime that fails to start may print nothing.
  if (code !== 0) output += `Ended with ${signal ?? `exit code ${code}`}.\n`;
  console.log(`\n=== ${target.name}, ${runtime} ===\n${output}`);
  return { passed: code === 0, crashed: target.crash?.test(output) };
}

async function passes(target: Named, runtime: Runtime) {
  const files = paths.length > 0 ? suiteFiles(paths) : target.files;
  let allPassed = true;
  for (const batch of target.crash ? files.map((file) => [file]) : [files]) {
    let outcome = await runFiles(target, runtime, batch);
    for (let i = 0; outcome.crashed && i < MAX_REPEATS; i++) {
      results.push(`${runtime} itself crashed in ${batch}, which ran again`);
      outcome = await runFiles(target, runtime, batch);
    }
    if (!outcome.passed && target.crash) results.push(`FAILED: ${batch}`);
    allPassed &&= outcome.passed;
  }
  return allPassed;
}

async function runInTurn(names: string[], work: string) {
  for (const name of names) {
    const target = { name, ...TARGETS[name](work) };
    try {
      for (const runtime of runtimes) {
        if (!target.commands[runtime]) continue;
        const start = performance.now();
        const passed = await passes(target, runtime);
        const seconds = Math.round((performance.now() - start) / 1000);
        const verdict = passed ? "passed" : "FAILED";
        results.push(`${name}, ${runtime}: ${verdict} in ${seconds} s`);
        if (!passed) process.exitCode = 1;
      }
    } finally {
      target.stop?.();
    }
  }
}

if (process.platform !== "linux" || process.arch !== "x64") {
  console.error("This needs Linux on x64. Elsewhere, run `deno task test`.");
  process.exit(1);
}

const work = fs.mkdtempSync(join(tmpdir(), "lockstream-platforms-"));
const names = chosen(Object.keys(TARGETS), args);
// Wine takes about as long as the others together, so it runs beside them.
const lanes = await Promise.allSettled([
  runInTurn(names.filter((name) => name === "windows"), work),
  runInTurn(names.filter((name) => name !== "windows"), work),
]);
fs.rmSync(work, { recursive: true, maxRetries: 5 });
console.log(`\n${results.sort().join("\n") || "Nothing ran."}`);
for (const lane of lanes) if (lane.status === "rejected") throw lane.reason;
if (results.length === 0) process.exitCode = 1;
