import { decode, encode } from "./encoding.ts";
import { describeFault } from "./fault.ts";
import { checkNumbers, type LongForms } from "./numbers.ts";
import { Spellings } from "./spellings.ts";
import { restyle } from "./style.ts";
import { findSyntaxFault } from "./syntax.ts";
import { walk } from "./walk.ts";

const MARK = /^\ufeff/;
const BLANK = /^[ \t\r\n]*$/;

function parse(path: string, json: string): unknown {
  try {
    return JSON.parse(json);
  } catch (error) {
    const fault = findSyntaxFault(json);
    throw fault ? new SyntaxError(describeFault(path, fault)) : error;
  }
}

/** Parsing keeps only the last value of a name, so a rewrite would lose the rest. */
function refuseRepeatedNames(path: string, json: string): void {
  walk(json, {
    repeatedName(name, at) {
      const problem = `the name ${
        JSON.stringify(name)
      } is repeated, and only its last value would be kept; remove or rename one`;
      const fault = { before: json.slice(0, at), problem };
      throw new SyntaxError(describeFault(path, fault, "update"));
    },
  });
}

/** The content of a JSON file: its value, and how it is written. */
export class JsonDocument {
  /** `undefined` if the file is blank. */
  readonly value: unknown;
  /** The text, without a byte-order mark. */
  readonly json: string;
  readonly #path: string;
  readonly #text: string;
  readonly #encoding: string;
  readonly #longForms: LongForms;

  /** Throws unless `bytes` are blank, or JSON that JavaScript can hold. */
  constructor(path: string, bytes: Uint8Array) {
    this.#path = path;
    ({ text: this.#text, encoding: this.#encoding } = decode(path, bytes));
    const json = this.json = this.#text.replace(MARK, "");
    this.value = BLANK.test(json) ? undefined : parse(path, json);
    this.#longForms = checkNumbers(path, json);
  }

  /** Writes `tabbed`, which has one tab a level, in the same way as this. */
  rewrite(tabbed: string): { json: string; bytes: Uint8Array } {
    refuseRepeatedNames(this.#path, this.json);
    const spellings = new Spellings(this.json, this.#longForms);
    const text = spellings.restore(restyle(tabbed, this.#text));
    return {
      json: text.replace(MARK, ""),
      bytes: encode(text, this.#encoding),
    };
  }
}
