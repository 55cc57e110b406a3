import type { Check } from "../arguments.ts";
import { cannot } from "../errors.ts";
import { systemError } from "../sys/system_error.ts";
import { JsonDocument } from "./document.ts";
import { stringify } from "./stringify.ts";

/** What stands in for a JSON file that holds nothing. */
export interface JsonOptions<T> {
  /**
   * The value of a missing or blank file, which is otherwise an error. It is
   * cloned, and never stands in for broken JSON.
   */
  initial?: T;
}

/** Gives it as text, so that no callback can change it. */
export function planInitial(
  check: Check,
  { initial }: JsonOptions<unknown>,
): string | undefined {
  return initial === undefined
    ? undefined
    : stringify(check, "initial", initial);
}

/** `bytes` is `null` for a missing file. */
export function load(
  path: string,
  bytes: Uint8Array | null,
  initial: string | undefined,
): { document: JsonDocument; value: unknown } {
  const document = new JsonDocument(path, bytes ?? new Uint8Array(0));
  if (document.value !== undefined) return { document, value: document.value };
  if (initial !== undefined) return { document, value: JSON.parse(initial) };
  if (!bytes) {
    const reason = "no such file; set initial to what that should mean";
    throw systemError("ENOENT", "open", path, reason);
  }
  throw new SyntaxError(
    `${
      cannot("read JSON from", path)
    }: the file is blank; set initial to what that should mean`,
  );
}
