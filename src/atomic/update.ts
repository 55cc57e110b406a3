import type { Chunk } from "../arguments.ts";
import { Edit, inputOf } from "./edit.ts";
import { queueEdit } from "./edit_batch.ts";
import type { KEEP } from "./keep.ts";
import { planReplace, type ReplaceOptions } from "./replace.ts";

/**
 * Reads a file, changes its content and replaces it atomically, all under an
 * exclusive lock. No concurrent update is lost, and even a reader who takes no
 * lock sees the old content or the new. If anything fails, the old one stays.
 *
 * `change` runs once. Only if the file was missing, and something other than an
 * atomic write creates it meanwhile, does it run again, on that content. Calls
 * that are queued on one path share one write and one sync, so the file may lag
 * behind the argument. For a `change` without a parameter, it does not.
 *
 * @param path The file, as a path or a `file:` URL.
 * @param change Gets the content, or `null` if there is no file yet, and gives
 * the new content or `KEEP`.
 * @param options The mode of a new file, durability and the limits on waiting.
 *
 * @example
 * ```ts
 * import { update } from "@lockstream/fs";
 *
 * await update("visits.json", (bytes) => {
 *   const visits = bytes ? JSON.parse(new TextDecoder().decode(bytes)) : 0;
 *   return JSON.stringify(visits + 1);
 * });
 * ```
 */
export async function update(
  path: string | URL,
  change: (
    content: Uint8Array<ArrayBuffer> | null,
  ) => Chunk | typeof KEEP | PromiseLike<Chunk | typeof KEEP>,
  options: ReplaceOptions = {},
): Promise<void> {
  const plan = planReplace("update", path, options);
  plan.check.callback("the change", change);
  await queueEdit(new Edit(plan, inputOf(change), change));
}
