// One process on one client. It makes the calls that the server sends, a line each.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import * as ls from "../../mod.ts";
import { awaited } from "../../src/steps.ts";
import { CallLine } from "../../src/sys/remote/call_line.ts";
import { applyControl } from "./controls.ts";
import { record } from "./records.ts";

const me = process.argv[2];
const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes);
const files = new Map<string, ls.LockableFile>();
const locks = new Map<string, ls.RangeLock | ls.PathLock>();
const warnings: string[] = [];
const { askEach } = CallLine.prototype;
let log: ls.AppendLog | undefined;
let stop = new AbortController(), followed: [string, number][] = [];
let inside = Promise.withResolvers<void>(),
  resume = Promise.withResolvers<void>();

type Limits = { timeout?: number; abortAfter?: number };
type LockRequest = ls.LockOptions & Limits;

function waitOptions<T extends Limits>({ abortAfter, ...rest }: T) {
  return {
    ...rest,
    signal: abortAfter ? AbortSignal.timeout(abortAfter) : stop.signal,
  };
}

function codeOf(error: unknown) {
  const { code, name } = error as { code?: unknown; name: string };
  return typeof code === "string" ? code : name;
}

async function repeat(
  count: number,
  step: (index: number) => Promise<unknown>,
) {
  for (let index = 0; index < count; index++) {
    await step(index);
    await sleep(Math.random() * 8);
  }
}

const addOne = (bytes: Uint8Array | null) =>
  String(Number(bytes ? text(bytes) : 0) + 1);

/** Stays in a callback until the server says `resume`. */
async function pauseHere() {
  inside.resolve();
  await resume.promise;
}

export const calls = {
  /** Ends what the last case has left, and prepares for the next. */
  async reset(control: Parameters<typeof applyControl>[0]) {
    stop.abort(), resume.resolve();
    await Promise.allSettled(
      [log, ...files.values()].map((open) => open?.close()),
    );
    for (const lock of locks.values()) lock.release();
    files.clear(), locks.clear(), warnings.length = 0, log = undefined;
    stop = new AbortController();
    inside = Promise.withResolvers(), resume = Promise.withResolvers();
    CallLine.prototype.askEach = askEach;
    applyControl(control);
  },
  inside: () => inside.promise,
  resume: () => resume.resolve(),
  stop: () => stop.abort(),
  warnings: () => warnings,
  /** Fills the kernel's cache, as any program might. */
  peek: (path: string) => fs.existsSync(path),
  move: (from: string, to: string) => fs.renameSync(from, to),

  async open(path: string, options: ls.OpenOptions = {}) {
    files.set(
      path,
      await ls.open(path, {
        read: true,
        write: true,
        create: true,
        ...options,
      }),
    );
  },
  /** SMB's opens go in pairs. After so many, one waits halfway for `resume`. */
  pauseBetweenOpens(after: number) {
    CallLine.prototype.askEach = function* (first, second) {
      if (after-- > 0) return yield* askEach.call(this, first, second);
      CallLine.prototype.askEach = askEach;
      const answer = yield* this.ask(first);
      yield* awaited(pauseHere());
      return [answer, yield* this.ask(second)];
    };
  },
  close: (path: string) => files.get(path)!.close(),
  async lock(path: string, options: LockRequest = {}) {
    locks.set(path, await files.get(path)!.lock(waitOptions(options)));
  },
  tryLock(path: string, options: ls.LockOptions = {}) {
    using lock = files.get(path)!.tryLock(options);
    return lock !== null;
  },
  async lockPath(path: string, options: ls.PathLockOptions = {}) {
    locks.set(path, await ls.lock(path, waitOptions(options)));
  },
  tryFlock: (path: string) =>
    spawnSync("flock", ["-n", path, "true"]).status === 0,
  release: (path: string) => locks.get(path)!.release(),
  probe(path: string, options: ls.LockOptions = {}) {
    const found = files.get(path)!.probe(options);
    return found && `${found.mode} ${found.start} ${found.end}`;
  },
  write: (path: string, at: number, content: string) =>
    files.get(path)!.write(at, content),
  readAt: async (path: string, at: number, length: number) =>
    text(await files.get(path)!.read(at, length)),
  size: (path: string) => files.get(path)!.size(),
  async version(path: string) {
    await using body = await ls.openReadable(path);
    return body.stat.version;
  },
  truncate: (path: string, length: number) => files.get(path)!.truncate(length),
  async increment(path: string, count: number) {
    await using file = await ls.open(path, {
      read: true,
      write: true,
      create: true,
    });
    await repeat(count, async () => {
      using _ = await file.lock({ end: 8, signal: stop.signal });
      await file.write(0, addOne(await file.read(0, 8)).padStart(8));
    });
  },
  incrementSync(path: string, count: number) {
    using file = ls.openSync(path, { read: true, write: true, create: true });
    for (let index = 0; index < count; index++) {
      using _ = file.lockSync({ end: 8 });
      file.writeSync(0, addOne(file.readSync(0, 8)).padStart(8));
    }
  },

  read: async (path: string, options: ls.ReadableOptions & Limits = {}) =>
    text(
      new Uint8Array(
        await new Response(await ls.openReadable(path, waitOptions(options)))
          .arrayBuffer(),
      ),
    ),
  /** Gives every outcome that it has met. */
  async keepReading(path: string) {
    const outcomes = new Set<string>();
    for (const { signal } = stop; !signal.aborted; await sleep(1)) {
      // Only the opening counts: NFS 3 takes a replaced file from an unlocked reader.
      const opening = ls.open(path).then((file) => file.close());
      outcomes.add(await opening.then(() => "found", codeOf));
    }
    return [...outcomes];
  },
  async save(
    path: string,
    content: string,
    options: ls.OpenWritableOptions = {},
  ) {
    await using out = await ls.openWritable(path, options);
    await out.write(content);
    await out.close();
  },
  async appendPaused(path: string) {
    await using out = await ls.openWritable(path, { append: true });
    await pauseHere();
    await out.write(me);
  },
  appendStreams: (path: string, count: number) =>
    repeat(
      count,
      (index) => calls.save(path, `${record(me, index)}\n`, { append: true }),
    ),
  update: (path: string, count = 1, limits: Limits = {}) =>
    repeat(count, () => ls.update(path, addOne, waitOptions(limits))),
  countAtOnce: (path: string, length: number) =>
    Promise.all(Array.from(
      { length },
      () =>
        ls.updateJson(path, (n) => n + 1, { initial: 0, createParents: true }),
    )),
  writeFileSync: (path: string, content: string) =>
    ls.writeFileSync(path, content),
  updatePaused: (path: string, limits: Limits = {}) =>
    ls.update(
      path,
      async (bytes) => (await pauseHere(), addOne(bytes)),
      waitOptions(limits),
    ),
  transform: (path: string) =>
    ls.transform(
      path,
      new TransformStream({ flush: (out) => out.enqueue(me) }),
    ),
  /** Says whether its producer ran, and what the call gave. */
  async createOnce(path: string, pauses = false) {
    let ran = false;
    const made = await ls.createOnce(path, async (out) => {
      ran = true;
      if (pauses) await pauseHere();
      await out.write(me);
    }, { signal: stop.signal });
    return { ran, made };
  },
  async temp(dir: string) {
    await using file = await ls.createTemp({ dir });
    await file.write(0, me);
    return text(await file.read(0, 1));
  },

  async openLog(path: string, options: ls.LogOptions = {}) {
    log = await ls.openLog(path, options);
  },
  append: (from: number, count = 1) =>
    repeat(count, (index) => log!.append(record(me, from + index))),
  closeLog: () => log!.close(),
  async follow(path: string) {
    const { signal } = stop;
    followed = [];
    try {
      const lines = ls.follow(path, { signal }).pipeThrough(
        new ls.LineStream(),
      );
      for await (const line of lines) followed.push([line, Date.now()]);
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  },
  followed: () => followed,
};

export interface Reply {
  value?: unknown;
  code?: string;
  message?: string;
  /** The longest time for which a timer was kept waiting during the call. */
  blocked: number;
}

async function answer(
  name: keyof typeof calls,
  args: unknown[],
): Promise<Reply> {
  let last = performance.now(), blocked = 0;
  const tick = () => {
    blocked = Math.max(blocked, performance.now() - last);
    last = performance.now();
  };
  const timer = setInterval(tick, 100);
  try {
    const value = await (calls[name] as (...all: unknown[]) => unknown)(
      ...args,
    );
    return tick(), { value, blocked };
  } catch (error) {
    return tick(), { code: codeOf(error), message: String(error), blocked };
  } finally {
    clearInterval(timer);
  }
}

process.on("warning", ({ message }) => warnings.push(message));
createInterface({ input: process.stdin }).on("line", async (line) => {
  const [id, name, ...args] = JSON.parse(line);
  console.log(JSON.stringify([id, await answer(name, args)]));
}).on("close", () => process.exit());
