// Waits for a lock, and says whether a helper waits too, once one has had time to.
import { parentPort, workerData } from "node:worker_threads";
import { open } from "../../mod.ts";
import { RW } from "../support/files.ts";
import { override } from "../support/seam.ts";

let refusals = 0;
override((real) => ({
  watchLock(...args) {
    const cancel = real.watchLock!(...args);
    if (cancel || ++refusals === 100) parentPort!.postMessage(!!cancel);
    return cancel;
  },
}));
await open(workerData, { ...RW, lock: "exclusive" });
