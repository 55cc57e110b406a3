import { LF } from "../text/line_ends.ts";
import type { FollowedFile } from "./followed_file.ts";
import type { Output } from "./follower.ts";
import type { Bytes } from "./source.ts";

/** Past this many chunks, a torn line is better than more waiting. */
const MAX_HELD = 16;

/** Where the line whose LF is at `at` ends. In UTF-16LE, a NUL belongs to it. */
function endOfLine(bytes: Uint8Array, at: number): number {
  return bytes[at + 1] === 0 ? at + 2 : at + 1;
}

/** Gives bytes as they come, but puts a late writer's between two lines. */
export class ByteOutput implements Output<Bytes> {
  readonly keepsBytes = true;
  /** The file whose line the stream is in the middle of. */
  #inside: FollowedFile | undefined;
  #held: Bytes[] = [];

  add(file: FollowedFile, chunk: Uint8Array, files: FollowedFile[]): Bytes[] {
    const bytes = chunk as Bytes, inside = this.#inside;
    if (inside && files.indexOf(file) < files.indexOf(inside)) {
      return this.#held.push(bytes) < MAX_HELD ? [] : this.#held.splice(0);
    }
    const last = bytes.lastIndexOf(LF);
    const endsLine = last >= 0 && endOfLine(bytes, last) === bytes.length;
    this.#inside = endsLine ? undefined : file;
    if (this.#held.length === 0 || last < 0) return [bytes];
    const cut = endOfLine(bytes, bytes.indexOf(LF));
    return [bytes.slice(0, cut), ...this.#held.splice(0), bytes.slice(cut)]
      .filter(({ length }) => length > 0);
  }

  end(file: FollowedFile): Bytes[] {
    if (file === this.#inside) this.#inside = undefined;
    return this.#held.splice(0);
  }

  /** The bytes need not be lines, so none is waited for. */
  isInsideLine(): boolean {
    return false;
  }
}
