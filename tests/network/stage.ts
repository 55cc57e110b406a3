// What a case works with. It runs on the server, and judges by the server's own files.
import { type ChildProcess, execFile, spawn } from "node:child_process";
import fs from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import type { calls, Reply } from "./client.ts";
import type { Control } from "./controls.ts";

type Calls = typeof calls;

const COMMANDS: Record<string, string[]> = {
  bun: ["bun"],
  deno: ["deno", "run", "-A", "--no-config"],
  node: ["node"],
};

/** Runs functions of machines.sh. */
export async function machines(commands: string) {
  // Through a file, since the daemons that they start would keep a pipe open.
  const script =
    `. /m/machines.sh; { ${commands}; } >/tmp/said 2>&1 || { cat /tmp/said >&2; false; }`;
  await promisify(execFile)("bash", ["-c", script]);
}

/** A process on a client. An argument that begins with "@" is a name in `directory`. */
export class Client {
  readonly name: string;
  directory = "";
  readonly #runtime: string;
  readonly #pending: ((reply: Reply) => void)[] = [];
  #child!: ChildProcess;

  constructor(name: string, runtime: string) {
    this.name = name;
    this.#runtime = runtime;
    this.#start();
  }

  get pid() {
    return this.#child.pid;
  }

  /** Never rejects. */
  try<N extends keyof Calls>(call: N, ...args: Parameters<Calls[N]>) {
    const real = args.map((arg) =>
      typeof arg === "string" ? arg.replace(/^@/, `${this.directory}/`) : arg
    );
    return new Promise<Reply>((resolve) => {
      const id = this.#pending.push(resolve) - 1;
      this.#child.stdin!.write(`${JSON.stringify([id, call, ...real])}\n`);
    });
  }

  async do<N extends keyof Calls>(call: N, ...args: Parameters<Calls[N]>) {
    const { value, message } = await this.try(call, ...args);
    if (message) throw new Error(`${call} on ${this.name}: ${message}`);
    return value as Awaited<ReturnType<Calls[N]>>;
  }

  /** Kills the process, and starts another. */
  async kill() {
    const ended = new Promise((resolve) => this.#child.on("exit", resolve));
    this.#child.kill("SIGKILL");
    this.#start();
    await ended;
  }

  #start() {
    this.#child = spawn("nsenter", [
      `--net=/run/netns/${this.name}`,
      `--uts=/run/uts/${this.name}`,
      ...COMMANDS[this.#runtime],
      "/m/client.js",
      this.name,
    ], { stdio: ["pipe", "pipe", "inherit"] });
    createInterface({ input: this.#child.stdout! }).on("line", (line) => {
      const [id, reply] = JSON.parse(line);
      this.#pending[id](reply);
    });
  }
}

export interface Mount {
  readonly protocol: "nfs" | "smb";
  readonly options: string;
}

export class Stage {
  readonly a: Client;
  readonly b: Client;
  readonly mount: Mount;
  /** The case's own directory, from the root of the export. */
  readonly directory: string;

  constructor(a: Client, b: Client, mount: Mount, directory: string) {
    this.a = a, this.b = b, this.mount = mount, this.directory = directory;
    fs.mkdirSync(this.path(""));
  }

  both<N extends keyof Calls>(call: N, ...args: Parameters<Calls[N]>) {
    return Promise.all([this.a.do(call, ...args), this.b.do(call, ...args)]);
  }

  /** A run that need not reach the promised counts repeats a tenth as often. */
  isBrief = false;
  times = (count: number) => this.isBrief ? count / 10 : count;

  path = (name: string) => `/export/${this.directory}/${name}`;
  has = (name: string) => fs.existsSync(this.path(name));
  content = (name: string) => fs.readFileSync(this.path(name), "utf8");
  names = () => fs.readdirSync(this.path("")).sort();
}

export interface Case {
  /** What has to make it fail, at a step that no lucky timing gets it through. */
  readonly control: Control;
  /** The names of the mounts that it is for, if not all. */
  readonly on?: RegExp;
  /** Gives what it counted or measured, if anything. */
  run(stage: Stage): Promise<string | void>;
}

/** Says whether `condition` came true in time. */
export async function within(
  milliseconds: number,
  condition: () => boolean | Promise<boolean>,
) {
  for (
    const end = performance.now() + milliseconds;
    !await condition();
    await sleep(10)
  ) {
    if (performance.now() > end) return false;
  }
  return true;
}
