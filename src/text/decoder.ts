import { Buffer } from "node:buffer";
import type { Encoding } from "./encoding.ts";

const STREAM = { stream: true };
const NO_BYTES = new Uint8Array(0);

/** The length of `bytes` without a UTF-8 character that the end cuts short. */
export function wholeLength(bytes: Uint8Array): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const leadingOnes = Math.clz32(~bytes[bytes.length - back] << 24);
    if (leadingOnes === 1) continue;
    return leadingOnes > back ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

/** What to do about bytes that are not valid in their encoding. */
export type Invalid = "error" | "replace";

export interface Decoded {
  /** If there is a problem, what came before it. */
  readonly text: string;
  /** What is wrong and how to mend it, to end a message with. */
  readonly problem?: string;
}

/** The one way from bytes to text. After a problem it is of no more use. */
export class Decoder {
  readonly #encoding: Encoding;
  readonly #decoder: TextDecoder;
  /** Stays a step behind, to go over the bytes at which the other one failed. */
  readonly #second: TextDecoder;
  #cutShort: Uint8Array = NO_BYTES;

  constructor(encoding: Encoding, invalid: Invalid) {
    const options = { fatal: invalid === "error", ignoreBOM: true };
    this.#encoding = encoding;
    this.#decoder = new TextDecoder(encoding.name, options);
    this.#second = new TextDecoder(encoding.name, options);
  }

  /** Keeps a character that the end of `bytes` cuts short for the next call. */
  add(bytes: Uint8Array): Decoded {
    const isUtf8 = this.#encoding.name === "utf-8";
    if (isUtf8) bytes = this.#wholeCharacters(bytes);
    try {
      // Decoding with no state to keep is several times as fast.
      const text = this.#decoder.decode(bytes, { stream: !isUtf8 });
      if (!isUtf8 && this.#second.fatal) this.#second.decode(bytes, STREAM);
      return { text };
    } catch {
      return { text: this.#validStart(bytes), problem: this.#problem(false) };
    }
  }

  /** Ends one text. Another may follow. */
  end(): Decoded {
    const rest = this.#cutShort;
    this.#cutShort = NO_BYTES;
    try {
      return { text: this.#decoder.decode(rest) };
    } catch {
      return { text: "", problem: this.#problem(true) };
    }
  }

  /** Decodes a text that comes all at once. */
  whole(bytes: Uint8Array): Decoded {
    try {
      return { text: this.#decoder.decode(bytes) };
    } catch (error) {
      // Anything else means that it is too long for a string.
      if (!(error instanceof TypeError)) throw error;
      return { text: "", problem: this.#problem(false) };
    }
  }

  #problem(atEnd: boolean): string {
    const name = this.#encoding.name.toUpperCase();
    const problem = atEnd
      ? `it ends inside a ${name} character, so the text may be cut short`
      : `it is not valid ${name}`;
    const advice = this.#encoding.markLength > 0
      ? "its byte-order mark overrides the encoding option, so repair the text"
      : 'set encoding to the one it was saved in, such as "windows-1252", or "utf-16le" for UTF-16 without a byte-order mark';
    return `${problem}; ${advice}`;
  }

  #wholeCharacters(bytes: Uint8Array): Uint8Array {
    if (this.#cutShort.length > 0) {
      bytes = Buffer.concat([this.#cutShort, bytes]);
    }
    const length = wholeLength(bytes);
    // In memory of its own, since the caller may reuse its buffer.
    this.#cutShort = new Uint8Array(bytes.subarray(length));
    return bytes.subarray(0, length);
  }

  #validStart(bytes: Uint8Array): string {
    let text = "";
    try {
      for (let i = 0; i < bytes.length; i++) {
        text += this.#second.decode(bytes.subarray(i, i + 1), STREAM);
      }
    } catch {
      // This is the bad byte.
    }
    return text;
  }
}
