import { spawn } from "node:child_process";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { type Runtime, scriptCommand } from "./runtimes.ts";

/** Bun prints this under Wine, for each package.json and tsconfig.json. */
export const WINE_NOISE = /^Internal error: directory mismatch .*\r?\n/gm;

export interface Exit {
  code: number | null;
  signal: string | null;
  stderr: string;
}

/** Deno's `kill` closes the input first, which a paused child takes for "go on". */
function killBeforeInputEnds(pid: number) {
  if (!process.versions.deno || process.platform === "win32") return;
  try {
    process.kill(pid, "SIGKILL");
  } catch {
    // It has ended already.
  }
}

/** Starts a process that talks in lines. It is killed when its scope ends. */
export function launch([command, ...args]: string[], cwd?: string) {
  const child = spawn(command, args, {
    cwd,
    env: { ...process.env, NO_COLOR: "1" },
  });
  const lines = createInterface({ input: child.stdout })
    [Symbol.asyncIterator]();
  let stderr = "";
  child.stderr.on("data", (data) => stderr += data);
  // A child may exit before it has read what it was told.
  child.stdin.on("error", () => {});
  const exited = new Promise<Exit>((resolve, reject) => {
    child.on("error", reject);
    child.on(
      "close",
      (code, signal) =>
        resolve({ code, signal, stderr: stderr.replace(WINE_NOISE, "") }),
    );
  });
  const kill = (signal: NodeJS.Signals = "SIGKILL") => {
    if (child.exitCode === null && child.signalCode === null) {
      if (signal === "SIGKILL") killBeforeInputEnds(child.pid!);
      child.kill(signal);
    }
    return exited;
  };
  return {
    pid: child.pid!,
    exited,
    kill,
    /** Tells it to go on, where it waits in `told()`. */
    tell: (line = "") => void child.stdin.write(`${line}\n`),
    async line(): Promise<string> {
      const { value, done } = await lines.next();
      if (done) {
        throw new Error(
          `the child ended early: ${JSON.stringify(await exited)}`,
        );
      }
      return value;
    },
    /** The next value that it gave to `say`. */
    async next() {
      return JSON.parse(await this.line());
    },
    /** Closes its input, and checks that it ends well and quietly. */
    async succeeds() {
      child.stdin.end();
      const exit = await exited;
      if (exit.code !== 0 || exit.stderr) {
        throw new Error(`the child failed: ${JSON.stringify(exit)}`);
      }
    },
    [Symbol.asyncDispose]: async () => void await kill(),
  };
}

export type Child = ReturnType<typeof launch>;

export function programPath(program: string) {
  return fileURLToPath(new URL(`../programs/${program}.ts`, import.meta.url));
}

/** Runs one role of a file in tests/programs, given as "file.role". */
export function start(runtime: Runtime, name: string, ...args: unknown[]) {
  const [program, role] = name.split(".");
  return launch([
    ...scriptCommand(runtime, programPath(program)),
    role,
    JSON.stringify(args),
  ]);
}

/** Several children, which begin together once each has called `ready()`. */
export function crowd(count: number, make: (index: number) => Child) {
  const children = Array.from({ length: count }, (_, index) => make(index));
  return {
    children,
    async go() {
      for (const child of children) await child.next();
      for (const child of children) child.tell();
    },
    succeed: () => Promise.all(children.map((child) => child.succeeds())),
    [Symbol.asyncDispose]: async () =>
      void await Promise.all(children.map((child) => child.kill())),
  };
}
