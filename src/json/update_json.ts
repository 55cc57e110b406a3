import { Edit, inputOf } from "../atomic/edit.ts";
import { queueEdit } from "../atomic/edit_batch.ts";
import { KEEP } from "../atomic/keep.ts";
import { planReplace, type ReplaceOptions } from "../atomic/replace.ts";
import { type JsonOptions, load, planInitial } from "./json_file.ts";
import { stringify } from "./stringify.ts";

/**
 * Changes the value in a JSON file, as {@linkcode update} changes its bytes: no
 * concurrent change is lost, and if anything fails the old value stays. The file
 * keeps its encoding, layout and spelling of numbers, and is not written if its
 * value stays the same. It is read as by {@linkcode readJson}, but to rewrite one
 * that repeats a name in an object is a `SyntaxError`.
 *
 * @typeParam T What the file is trusted to hold. It is not checked.
 * @param path The file, as a path or a `file:` URL.
 * @param change Gets the value, which it may modify, and gives the new one or
 * `KEEP`. What JSON cannot hold, such as `undefined`, `NaN` or a `Map`, is a
 * `TypeError`.
 * @param options The value of a missing or blank file, and those of `update`.
 * @returns What the file then holds.
 *
 * @example
 * ```ts
 * import { updateJson } from "@lockstream/fs";
 *
 * const { runs } = await updateJson("state.json", (s) => ({ runs: s.runs + 1 }), {
 *   initial: { runs: 0 },
 * });
 * console.log(`Run number ${runs}`);
 * ```
 */
export async function updateJson<T = unknown>(
  path: string | URL,
  change: (
    value: T,
  ) => NoInfer<T> | typeof KEEP | PromiseLike<NoInfer<T> | typeof KEEP>,
  options: JsonOptions<T> & ReplaceOptions = {},
): Promise<T> {
  const plan = planReplace("update", path, options);
  const { check, filePath } = plan;
  check.callback("the change", change);
  const initial = planInitial(check, options);
  let json!: string;
  await queueEdit(
    new Edit(plan, inputOf(change), async (bytes) => {
      const { document, value } = load(filePath.path, bytes, initial);
      // Before the change, which may modify the value.
      const before = JSON.stringify(value, null, "\t");
      const result = await change(value as T);
      const isBlank = document.value === undefined;
      json = isBlank ? before : document.json;
      if (result === KEEP) return KEEP;
      const after = stringify(check, "the result", result);
      if (after === before && !isBlank) return KEEP;
      const rewritten = document.rewrite(after);
      json = rewritten.json;
      return rewritten.bytes;
    }),
  );
  return JSON.parse(json);
}
