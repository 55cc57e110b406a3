/**
 * Finds where a text stops being JSON. `JSON.parse` does not say on Bun, and on
 * Deno only for some faults.
 *
 * @module
 */
import type { Fault } from "./fault.ts";

const SPACE = /[ \t\r\n]*/y;
const SCALAR =
  /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)(?![\w.])/y;
// deno-lint-ignore no-control-regex
const STRING_PART = /[^"\\\x00-\x1f]+|\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const COMMENT = /\/[/*]|#/y;
const WORD = /[\w.+-]{1,20}|[!-~]/y;

/** A position in a text. */
class Scanner {
  readonly text: string;
  at = 0;

  constructor(text: string) {
    this.text = text;
  }

  /** Moves past a match of a sticky pattern, and gives it. */
  take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text)?.[0];
    this.at += match?.length ?? 0;
    return match;
  }

  /** Moves past white space, and past `mark` if that comes next. */
  takeMark(mark: string): boolean {
    this.take(SPACE);
    if (this.text[this.at] !== mark) return false;
    this.at++;
    return true;
  }

  /** Call it after an opening quote. Says if it got past the closing one. */
  takeString(): boolean {
    // One pattern for it all would overflow the stack on a long string.
    while (this.take(STRING_PART));
    if (this.text[this.at] !== '"') return false;
    this.at++;
    return true;
  }

  fault(problem: string, at: number = this.at): Fault {
    return { before: this.text.slice(0, at), problem };
  }
}

function codePointAt({ text, at }: Scanner): string {
  const digits = text.codePointAt(at)!.toString(16).toUpperCase();
  return `U+${digits.padStart(4, "0")}`;
}

function expected(scanner: Scanner, what: string): Fault {
  const { text, at } = scanner;
  if (at === text.length) {
    return scanner.fault(`the file ends where ${what} should be`);
  }
  if (scanner.take(COMMENT)) {
    return scanner.fault("JSON allows no comments; remove them", at);
  }
  const word = scanner.take(WORD);
  const found = word ? JSON.stringify(word) : codePointAt(scanner);
  return scanner.fault(`expected ${what}, not ${found}`, at);
}

function faultInString(scanner: Scanner): Fault | undefined {
  if (scanner.takeString()) return;
  const next = scanner.text[scanner.at] ?? "\n";
  return scanner.fault(
    next === "\\"
      ? "a backslash begins no escape; write it twice"
      : "\r\n".includes(next)
      ? "a string lacks its closing quote"
      : `a string holds ${codePointAt(scanner)}; write it as an escape`,
  );
}

function faultInName(scanner: Scanner): Fault | undefined {
  if (!scanner.takeMark('"')) {
    return expected(scanner, "a name in double quotes");
  }
  return faultInString(scanner) ??
    (scanner.takeMark(":") ? undefined : expected(scanner, '":"'));
}

function faultInScalar(scanner: Scanner): Fault | undefined {
  if (scanner.takeMark('"')) return faultInString(scanner);
  return scanner.take(SCALAR) ? undefined : expected(scanner, "a value");
}

/** Gives `undefined` for valid JSON. It does not recurse, so any depth will do. */
export function findSyntaxFault(text: string): Fault | undefined {
  const scanner = new Scanner(text);
  const closers: string[] = [];
  for (;;) {
    let fault = closers.at(-1) === "}" ? faultInName(scanner) : undefined;
    if (fault) return fault;
    const closer = scanner.takeMark("{") ? "}" : scanner.takeMark("[") && "]";
    if (!closer) fault = faultInScalar(scanner);
    else if (!scanner.takeMark(closer)) {
      closers.push(closer);
      continue;
    }
    if (fault) return fault;

    while (closers.length && scanner.takeMark(closers.at(-1)!)) closers.pop();
    const open = closers.at(-1);
    if (!open) break;
    if (!scanner.takeMark(",")) return expected(scanner, `"," or "${open}"`);
    const comma = scanner.at - 1;
    if (scanner.takeMark(open)) {
      return scanner.fault("JSON allows no trailing comma; remove it", comma);
    }
  }
  scanner.take(SPACE);
  if (scanner.at < text.length) return expected(scanner, "the end of the file");
}
