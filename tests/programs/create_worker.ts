// Creates each file that it is told of.
import { parentPort } from "node:worker_threads";
import { update } from "../../mod.ts";

parentPort!.on("message", async (path) => {
  await update(path, () => "");
  parentPort!.postMessage("created");
});
