import type { Check } from "../arguments.ts";

/** Names a value that `JSON.stringify` would drop, or turn into another. */
function misfit(value: unknown, original: unknown): string | undefined {
  switch (typeof value) {
    case "string":
    case "boolean":
      return;
    case "number":
      return Number.isFinite(value) ? undefined : String(value);
    case "undefined":
      return "undefined";
    case "object": {
      if (value === null) {
        return original instanceof Date ? "an invalid Date" : undefined;
      }
      // Its digits could be ones that no later read would accept.
      if (Reflect.get(JSON, "isRawJSON")?.(value)) return "raw JSON";
      const kind = Object.prototype.toString.call(value).slice(8, -1);
      if (kind === "Object" || kind === "Array") return;
      return `an instance of ${kind}`;
    }
    default:
      return `a ${typeof value}`;
  }
}

/**
 * JSON with one tab a level, or a `TypeError` that says where `name` holds
 * something else. A property that is `undefined` is left out: it reads the same.
 */
export function stringify(check: Check, name: string, root: unknown): string {
  /** The objects around the current value, and the key of each in the last. */
  const ancestors: unknown[] = [], keys: string[] = [];

  function inspect(this: Record<string, unknown>, key: string, value: unknown) {
    while (ancestors.length > 0 && ancestors.at(-1) !== this) {
      ancestors.pop();
      keys.pop();
    }
    const nested = ancestors.length > 0;
    if (value === undefined && nested && !Array.isArray(this)) return;
    const isObject = typeof value === "object" && value !== null;
    const problem = isObject && ancestors.includes(value)
      ? "a circular reference"
      : misfit(value, value === null && this[key]);
    if (problem) {
      const place = nested ? ` at ${[...keys.slice(1), key].join(".")}` : "";
      const hint = root === undefined ? "; return the new value, or KEEP" : "";
      throw check.typeError(
        `${name} ${
          nested ? "has" : "is"
        } ${problem}${place}, which JSON cannot hold${hint}`,
      );
    }
    if (isObject) {
      ancestors.push(value);
      keys.push(key);
    }
    return value;
  }

  return JSON.stringify(root, inspect, "\t");
}
