import { describeFault } from "./fault.ts";
import { walk } from "./walk.ts";

/** How a file spells the numbers that JavaScript would write with other digits. */
export type LongForms = ReadonlyMap<number, string>;

/** A double holds any 15 digits, unless the exponent is extreme. */
const DOUBTFUL = /\d[\d.]{15}|\d[eE][+-]?\d{3}/;
/** The most that `toPrecision` gives. */
const MAX_DIGITS = 100;

/** Equal for two spellings of one decimal number, sign aside. */
function decimal(literal: string): string {
  const [, whole, fraction = "", exponent = 0] = literal
    .match(/(\d+)(?:\.(\d+))?(?:[eE](.+))?/)!;
  const digits = (whole + fraction).replace(/^0+/, "");
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  const scale = digits.length - fraction.length + Number(exponent);
  return end === 0 ? "0" : `${digits.slice(0, end)}e${scale}`;
}

function isSame(one: string, other: string): boolean {
  return one === other || decimal(one) === decimal(other);
}

/** C's `%.17g` prints 0.1 as 0.10000000000000001, and means the same double. */
function isLongForm(literal: string, value: number): boolean {
  if (Number.isInteger(value) && !/[eE]/.test(literal)) return false;
  const exact = decimal(literal), digits = exact.indexOf("e");
  return digits <= MAX_DIGITS && decimal(value.toPrecision(digits)) === exact;
}

/** Throws if the valid JSON `text` has a number that parsing would round. */
export function checkNumbers(path: string, text: string): LongForms {
  const longForms = new Map<number, string>();
  if (!DOUBTFUL.test(text)) return longForms;
  const refuse = (literal: string, at: number): Error => {
    const shown = literal.length > 40 ? `${literal.slice(0, 40)}…` : literal;
    return new RangeError(describeFault(path, {
      before: text.slice(0, at),
      problem:
        `JavaScript would round ${shown} to ${+literal}; put it in quotes, or use readFile and update with a parser of your own`,
    }));
  };
  walk(text, {
    number(literal, at) {
      if (!DOUBTFUL.test(literal)) return;
      const value = Number(literal), shortest = String(value);
      if (!Number.isFinite(value)) throw refuse(literal, at);
      if (isSame(literal, shortest)) return;
      if (!isLongForm(literal, value)) throw refuse(literal, at);
      longForms.set(value, literal);
    },
  });
  if (longForms.size === 0) return longForms;

  // Two numbers that differ in the file must not become one.
  walk(text, {
    number(literal) {
      const long = longForms.get(Number(literal)) ?? literal;
      if (!isSame(long, literal)) throw refuse(long, text.indexOf(long));
    },
  });
  return longForms;
}
