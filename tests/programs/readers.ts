import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { open, openReadable, openWritable, update } from "../../mod.ts";
import {
  returnSpace,
  takeSpace,
} from "../../src/open_stream/snapshot_space.ts";
import { readText, RW, textOf } from "../support/files.ts";
import { collect, collectUntil } from "../support/garbage.ts";
import { observe } from "../support/kernel.ts";
import { play, say, told } from "../support/role.ts";
import { countDescriptors, override } from "../support/seam.ts";
import { failureOf, until } from "../support/waiting.ts";
import { systemError } from "../../src/sys/system_error.ts";
import { isMainThread, parentPort, Worker } from "node:worker_threads";

const warnings: string[] = [];
process.on("warning", ({ message }) => warnings.push(message));

const GiB = 2 ** 30;

function fits(bytes: number) {
  try {
    takeSpace(bytes);
    return true;
  } catch {
    return false;
  }
}

/** In a function of its own, so that no register keeps what it made. */
async function drop(make: () => Promise<unknown>) {
  await make();
}

const roles = {
  /** Overwrites the start of the file. */
  async patch(path: string, text: string, timeout?: number) {
    await using file = await open(path, RW);
    await file.write(0, text, { timeout });
    say("written");
  },

  /** Each version is one letter, 300,000 times and as many more as its code. */
  async churn(path: string) {
    for (let round = 0;; round++) {
      const code = 97 + round % 26;
      const text = String.fromCharCode(code).repeat(300_000 + code);
      const atomic = round % 2 === 0;
      const out = await openWritable(path, { atomic, durable: false });
      await out.write(text.slice(0, 80_000));
      await sleep(1);
      await out.write(text.slice(80_000));
      await out.close();
      if (round === 0) say("ready");
      await sleep(2);
    }
  },

  async hold(path: string, options: object) {
    await using file = await open(path, RW);
    using _ = await file.lock(options);
    say("held");
    await told();
  },

  async stall(path: string) {
    const stream = await openReadable(path);
    say("stalled");
    await told();
    say(await textOf(stream));
  },

  /** Says the warnings once a writer is kept out, then what the reader gives. */
  async stallOnFullDisk(path: string) {
    const readers = [await openReadable(path), await openReadable(path)];
    let failures = 0;
    const full = override(() => ({
      copier: undefined,
      write(file) {
        failures++;
        throw systemError("ENOSPC", "write", file.path);
      },
    }));
    await using file = await open(path, RW);
    const locked = file.lock();
    await until(() => warnings.length > 0);
    say([warnings, failures, file.probe()?.mode]);
    full[Symbol.dispose]();
    await locked;
    await file.write(0, "new");
    // On a busy machine, the wait is long enough for a warning of its own.
    const stalls = warnings.filter((text) => text.includes("stalled reader"));
    say([await Promise.all(readers.map(textOf)), stalls.length]);
  },

  async stallPastBound(path: string) {
    await using _ = await openReadable(path);
    await using file = await open(path, RW);
    const refusal = await failureOf(Promise.try(() => file.lockSync()));
    await until(() => warnings.length > 0);
    say([refusal.code, warnings]);
  },

  async shareSpace() {
    const before = fits(1.5 * GiB);
    const worker = new Worker(new URL(import.meta.url));
    const ask = (bytes: number) => {
      worker.postMessage(bytes);
      return new Promise((resolve) => worker.once("message", resolve));
    };
    const answers = [before, await ask(GiB), await ask(GiB / 2), fits(1)];
    returnSpace(1.5 * GiB);
    say([...answers, await ask(GiB)]);
    await worker.terminate();
  },

  async dropReaders(path: string) {
    using descriptors = countDescriptors();
    const { signal } = new AbortController();
    const kept = await openReadable(path, { signal });
    await drop(() => openReadable(path));
    await drop(() => openReadable(path, { signal }));
    await drop(() => openReadable(path, { lock: false }));
    await drop(async () =>
      (await openReadable(path, { chunkSize: 1 })).getReader().read()
    );
    await collectUntil(() => descriptors.open === 1);
    say(await textOf(kept));

    await drop(async () => {
      const stream = await openReadable(path);
      await using file = await open(path, RW);
      file.writeSync(0, "new");
      return stream;
    });
    await collectUntil(() => descriptors.open === 0);
    say([signal.aborted, warnings]);
  },

  async dropWritables(path: string) {
    await update(`${path}.atomic`, () => "old");
    await using file = await open(`${path}.handle`, RW);
    using descriptors = countDescriptors();
    const { signal } = new AbortController();
    await drop(async () => (await openWritable(path, { signal })).write("a"));
    await drop(async () =>
      (await openWritable(`${path}.atomic`, { atomic: true })).write("b")
    );
    await drop(() => file.writable().getWriter().write("c"));
    await drop(async () => (await openWritable(`${path}.closed`)).close());
    await collectUntil(() => warnings.length >= 3);
    await collect();
    const texts = ["", ".atomic", ".handle"].map((end) => readText(path + end));
    say([texts, descriptors.open, file.probe(), warnings.sort()]);
  },

  async abortStuckPipe(path: string) {
    const controller = new AbortController();
    const { signal } = controller;
    drop(async () =>
      new ReadableStream().pipeTo(await openWritable(path, { signal }))
    ).catch((reason) => say([reason, warnings]));
    await collect();
    controller.abort("enough");
    await told();
  },

  async dropLocks(path: string) {
    await drop(() => open(path, { ...RW, lock: "shared" }));
    await drop(async () => (await open(`${path}.range`, RW)).lock({ end: 1 }));
    await collect();
    using whole = observe(path), range = observe(`${path}.range`);
    say([whole.map(2), range.map(2), warnings]);
  },
};

if (isMainThread) await play(roles);
else parentPort!.on("message", (bytes) => parentPort!.postMessage(fits(bytes)));
