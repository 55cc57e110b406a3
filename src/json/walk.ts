/**
 * Walks over valid JSON, for what `JSON.parse` does not tell.
 *
 * @module
 */

/** Where a value is. Two are equal for the same names and indexes. */
export interface Position {
  readonly exact: string;
  /** Without the indexes, which change when items come and go. */
  readonly loose: string;
}

export interface Visitor {
  /** `at` is an offset in the text. `position` is good only during the call. */
  number?(literal: string, at: number, position: () => Position): void;
  repeatedName?(name: string, at: number): void;
}

/** An open object or array, with the name or index of its current member. */
interface Level {
  key: string | number;
  names?: Set<string>;
}

const SPACE = 32;
const NUMBER = /[\d.eE+-]+/y;

/** The offset after the string that begins at `start`. */
function endOfString(text: string, start: number): number {
  for (let end = start;;) {
    let before = end = text.indexOf('"', end + 1);
    while (text[before - 1] === "\\") before--;
    if ((end - before) % 2 === 0) return end + 1;
  }
}

export function walk(text: string, visitor: Visitor): void {
  const levels: Level[] = [];
  const position = (): Position => ({
    exact: JSON.stringify(levels.map(({ key }) => key)),
    loose: JSON.stringify(
      levels.map(({ key }) => typeof key === "string" && key),
    ),
  });
  /** The object whose next name is to come. */
  let naming: Level | undefined;
  for (let at = 0, end = 1; at < text.length; at = end++) {
    if (text.charCodeAt(at) <= SPACE) continue;
    const mark = text[at];
    if (mark === '"') {
      end = endOfString(text, at);
      if (!naming) continue;
      const raw = text.slice(at + 1, end - 1);
      const name: string = raw.includes("\\") ? JSON.parse(`"${raw}"`) : raw;
      if (visitor.repeatedName) {
        if (naming.names?.has(name)) visitor.repeatedName(name, at);
        (naming.names ??= new Set()).add(name);
      }
      naming.key = name;
      naming = undefined;
    } else if (mark === "-" || mark >= "0" && mark <= "9") {
      NUMBER.lastIndex = at;
      const [literal] = NUMBER.exec(text)!;
      end = at + literal.length;
      visitor.number?.(literal, at, position);
    } else if (mark === "{") {
      levels.push(naming = { key: "" });
    } else if (mark === "[") {
      levels.push({ key: 0 });
    } else if (mark === "}" || mark === "]") {
      levels.pop();
      naming = undefined;
    } else if (mark === ",") {
      const level = levels.at(-1)!;
      if (typeof level.key === "number") level.key++;
      else naming = level;
    }
  }
}
