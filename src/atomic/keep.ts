/**
 * Returned from the callback of `update` or `updateJson`, this leaves the file
 * as it is, or missing. A durable call still syncs it.
 *
 * @example
 * ```ts
 * import { KEEP, update } from "@lockstream/fs";
 *
 * await update("owner.txt", (owner) => owner ? KEEP : "me");
 * ```
 */
export const KEEP: unique symbol = Symbol.for("lockstream.KEEP");
