import type { LongForms } from "./numbers.ts";
import { type Position, walk } from "./walk.ts";

/**
 * How a file spells its numbers. To JavaScript `1.0` is `1` and `-0` is `0`, but
 * the file's other readers may take them for another type or another number.
 */
export class Spellings {
  readonly #longForms: LongForms;
  /** The values that have a spelling which JavaScript would not write. */
  readonly #unusual = new Set<number>();
  /** By value and position. */
  readonly #exact = new Map<string, string>();
  /** `null` where the items of an array disagree. */
  readonly #loose = new Map<string, string | null>();

  constructor(text: string, longForms: LongForms) {
    this.#longForms = longForms;
    walk(text, {
      number: (literal) => {
        if (`${+literal}` !== literal) this.#unusual.add(+literal);
      },
    });
    if (this.#unusual.size === 0) return;
    walk(text, {
      number: (literal, _, position) => {
        if (this.#unusual.has(+literal)) this.#note(literal, position());
      },
    });
  }

  /** Gives the numbers that `JSON.stringify` wrote in `text` their spellings back. */
  restore(text: string): string {
    if (this.#unusual.size === 0) return text;
    let result = "", done = 0;
    walk(text, {
      number: (literal, at, position) => {
        if (!this.#unusual.has(+literal)) return;
        const { exact, loose } = position();
        result += text.slice(done, at) +
          (this.#exact.get(literal + exact) ??
            this.#loose.get(literal + loose) ??
            this.#longForms.get(+literal) ?? literal);
        done = at + literal.length;
      },
    });
    return result + text.slice(done);
  }

  #note(literal: string, { exact, loose }: Position): void {
    const value = +literal, key = value + loose;
    this.#exact.set(value + exact, literal);
    // A new zero must not get the sign of its neighbours.
    const agrees = !Object.is(value, -0) &&
      (!this.#loose.has(key) || this.#loose.get(key) === literal);
    this.#loose.set(key, agrees ? literal : null);
  }
}
