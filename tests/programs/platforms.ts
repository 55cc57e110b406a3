import { once } from "node:events";
import {
  isMainThread,
  parentPort,
  Worker,
  workerData,
} from "node:worker_threads";
import { open, update } from "../../mod.ts";
import { RW } from "../support/files.ts";
import { play, say, told } from "../support/role.ts";
import { sleepersOn } from "../support/sleepers.ts";
import { until } from "../support/waiting.ts";

async function holdInWorker() {
  await open(workerData, { ...RW, lock: "exclusive" });
  parentPort!.postMessage("held");
  await once(parentPort!, "message");
}

const outcomeOf = (work: Promise<unknown>) =>
  work.then(() => "done", (error) => error.name);

if (!isMainThread) await holdInWorker();
else {
  await play({
    /** Ends a Worker that holds a lock, and lives on. */
    async endWorker(path: string, how: "return" | "terminate") {
      const worker = new Worker(new URL(import.meta.url), { workerData: path });
      await once(worker, "message");
      say("held");
      await told();
      const ended = once(worker, "exit");
      if (how === "return") worker.postMessage("go");
      else await worker.terminate();
      await ended;
      say("ended");
      await told();
    },

    async endWaitingWorker(path: string) {
      const script = new URL("waiting_worker.ts", import.meta.url);
      const worker = new Worker(script, { workerData: path });
      const [sleeps] = await once(worker, "message");
      if (sleeps) await until(() => sleepersOn(path) === 1);
      await worker.terminate();
      say("ended");
      await told();
    },

    async tryAccess(path: string) {
      const use = (options: object) =>
        outcomeOf(open(path, options).then((file) => file.close()));
      say([
        await use({ read: true }),
        await use({ write: true }),
        await outcomeOf(update(path, () => "changed")),
      ]);
    },
  });
}
