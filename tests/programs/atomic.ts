import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { createOnce, createTemp, openWritable, update } from "../../mod.ts";
import { hasCode } from "../../src/errors.ts";
import { type Route, stagingBy } from "../atomic/staging.ts";
import { decode, readText } from "../support/files.ts";
import { play, ready, say, told } from "../support/role.ts";

await play({
  async count(path: string, times: number, route: Route) {
    stagingBy(route);
    await ready();
    for (let i = 0; i < times; i++) {
      await update(path, (bytes) => {
        const count = bytes ? JSON.parse(decode(bytes)).count : 0;
        return JSON.stringify({ count: count + 1, pad: "x".repeat(count * 7) });
      }, { durable: i % 20 === 0 });
    }
  },

  /** Updates back to back, each time too briefly for a waiter to raise a gate. */
  async hog(path: string) {
    let running = true;
    told().then(() => running = false);
    for (let round = 1; running; round++) {
      await update(path, () => {
        for (const end = performance.now() + 4; performance.now() < end;);
        return `${round}`;
      }, { durable: false });
      if (round === 1) say("running");
    }
  },

  async pauseInUpdate(path: string, text: string) {
    await update(path, () => ready().then(() => text));
  },

  async race(path: string, id: number, route: Route) {
    stagingBy(route);
    await ready();
    const made = await createOnce(path, async (out) => {
      fs.appendFileSync(`${path}.producers`, `${id}\n`);
      for (let part = 0; part < 20; part++) {
        await out.write(`${id};`.repeat(1000));
        await sleep(1);
      }
    });
    say({ made, whole: readText(path) });
  },

  /** Tries to create each of `count` names; some children mix in plain creates. */
  async claim(dir: string, count: number, id: number, route: Route) {
    stagingBy(route);
    await ready();
    const won: number[] = [];
    for (let name = 0; name < count; name++) {
      try {
        const options = { createNew: true, atomic: (name * id) % 2 === 0 };
        await using out = await openWritable(join(dir, `${name}`), options);
        await out.write(`${id}`);
        await out.close();
        won.push(name);
      } catch (error) {
        if (!hasCode(error, "EEXIST")) throw error;
      }
    }
    say(won);
  },

  async pauseInProducer(path: string, route: Route) {
    stagingBy(route);
    await createOnce(path, async (out) => {
      await out.write("half");
      await out.flush();
      await ready();
    });
  },

  /** Leaves the process with a replace, a create and a temporary file open. */
  async leave(dir: string, route: Route, how: string) {
    stagingBy(route);
    const out = await openWritable(join(dir, "file"), { atomic: true });
    await out.write("half");
    await (await createTemp({ dir })).write(0, "scratch");
    await new Promise<void>((resolve) =>
      createOnce(join(dir, "once"), async (out) => {
        await out.write("half");
        resolve();
        await new Promise(() => {});
      })
    );
    if (how === "exit") process.exit(0);
    if (how === "Deno.exit") Deno.exit(0);
    if (how === "reject") Promise.reject(new Error("uncaught"));
    if (how === "throw") {
      setTimeout(() => {
        throw new Error("uncaught");
      });
    }
  },

  /** Survives an uncaught error in mid-write, and then finishes. */
  async survive(dir: string, event: string) {
    // Before the module's first use, and so ahead of its listeners.
    const early = Promise.withResolvers<void>();
    if (event === "error, once") {
      addEventListener("error", (e) => (e.preventDefault(), early.resolve()), {
        once: true,
      });
    }
    stagingBy("hidden");
    await using temp = await createTemp({ dir });
    const out = await openWritable(join(dir, "file"), { atomic: true });
    await out.write("new");
    await new Promise<void>((resolve) => {
      if (event === "uncaughtException") process.once(event, () => resolve());
      else if (event === "error, once") resolve(early.promise);
      else if (event === "capture") {
        process.setUncaughtExceptionCaptureCallback(() => resolve());
      } else addEventListener(event, (e) => (e.preventDefault(), resolve()));
      if (event === "unhandledrejection") Promise.reject(new Error("survived"));
      else {
        setTimeout(() => {
          throw new Error("survived");
        });
      }
    });
    await sleep(1);
    await out.close();
    say(fs.existsSync(temp.path));
  },

  async dieAfterListening(dir: string) {
    const survive = (event: Event) => event.preventDefault();
    addEventListener("error", survive);
    await createTemp({ dir });
    removeEventListener("error", survive);
    setTimeout(() => {
      throw new Error("fatal");
    });
  },

  async afterChdir(from: string, to: string) {
    process.chdir(from);
    const out = await openWritable("written", { atomic: true });
    const calls = [
      update("updated", () => "u"),
      createOnce("created", (out) => out.write("c")),
    ];
    const temp = await createTemp({ dir: "." });
    process.chdir(to);
    await Promise.all([...calls, out.close(), temp.close()]);
  },

  /** Has one Worker create a file of the same name in each directory. */
  async chdirUnderWorker(...directories: string[]) {
    const worker = new Worker(new URL("./create_worker.ts", import.meta.url));
    for (const directory of directories) {
      process.chdir(directory);
      worker.postMessage("file");
      await once(worker, "message");
    }
    await worker.terminate();
  },

  /** Updates "a" after its directory is renamed, and "b" after that is removed. */
  async underMovedDirectory(root: string) {
    const [from, to, gone] = ["from", "to", "gone"].map((name) =>
      join(root, name)
    );
    for (const directory of [from, gone]) fs.mkdirSync(directory);
    process.chdir(from);
    await update("a", () => "old");
    fs.renameSync(from, to);
    fs.mkdirSync(from);
    await update("a", (bytes) => `${bytes && decode(bytes)}er`);
    process.chdir(gone);
    fs.rmdirSync(gone);
    say(await update("b", () => "").catch((error) => ({ ...error })));
  },

  async nested(path: string, inner: string) {
    const controller = new AbortController();
    process.on("warning", ({ message }) => (say(message), controller.abort()));
    const { signal } = controller;
    await update(path, async () => {
      await update(inner, () => "inner", { signal }).catch(() => {});
      return "outer";
    });
  },
});
