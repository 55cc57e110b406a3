import type { Check } from "../arguments.ts";
import { DIGITS, type Fingerprint } from "./fingerprint.ts";

/** Where reading stands in one file. */
export interface Place {
  readonly print: Fingerprint;
  readonly offset: number;
  /** It is rotated, and had been read to its end: to lose it is to lose nothing. */
  readonly finished: boolean;
}

const VERSION = 1;
const NUMBER = "(0|[1-9]\\d{0,15})";
const DIGESTS = Object.values(DIGITS).map((count) => `([\\w-]{${count}})`);
const PLACE = new RegExp(
  `^([fun])${[NUMBER, NUMBER, "(-?\\d{1,20})", ...DIGESTS].join("\\.")}$`,
);

/** "000" to "999". To write out a whole number costs more than to find a line. */
let threeDigits: string[] | undefined;

/**
 * Gives the checkpoints that differ only in the offset in `places[index]`.
 * There is one for each line, so all else is written out once.
 */
export function checkpointsAt(
  places: Place[],
  index: number,
): (offset: number) => string {
  const parts = places.flatMap(({ print, offset, finished }, i) => {
    const state = i === places.length - 1 ? "n" : finished ? "f" : "u";
    const { anchor, modified, id, head, tail } = print;
    return [
      `~${state}`,
      offset,
      `.${anchor}.${modified}.${id}.${head}.${tail}`,
    ];
  });
  const before = [VERSION, ...parts.slice(0, index * 3 + 1)].join("");
  const after = parts.slice(index * 3 + 2).join("");
  const endings = threeDigits ??= Array.from(
    { length: 1000 },
    (_, i) => `${i}`.padStart(3, "0"),
  );
  let thousands = 0, lead = "";
  return (offset) => {
    if (offset < 1000) return before + offset + after;
    const next = Math.floor(offset / 1000);
    if (next !== thousands) lead = before + (thousands = next);
    return `${lead}${endings[offset - next * 1000]}${after}`;
  };
}

function parsePlace(text: string, isLast: boolean): Place | null {
  const match = PLACE.exec(text);
  // Only the last is marked as the newest, so a checkpoint cut short is noticed.
  if (!match || (match[1] === "n") !== isLast) return null;
  const [, state, , , modified, id, head, tail] = match;
  const offset = Number(match[2]), anchor = Number(match[3]);
  if (offset > anchor || !Number.isSafeInteger(anchor)) return null;
  const print = { anchor, modified: BigInt(modified), id, head, tail };
  return { print, offset, finished: state === "f" };
}

/** Gives its places, the oldest file first. */
export function parseCheckpoint(check: Check, checkpoint: unknown): Place[] {
  if (typeof checkpoint === "string") {
    // A file that holds one may well end in a newline.
    const [version, ...texts] = checkpoint.trim().split("~");
    if (texts.length > 0 && /^\d+$/.test(version) && +version > VERSION) {
      throw check.typeError(
        `after is a checkpoint of version ${version}, and this release reads version ${VERSION}; upgrade it`,
      );
    }
    const places = texts.map((text, i) =>
      parsePlace(text, i === texts.length - 1)
    );
    if (
      version === `${VERSION}` && places.length > 0 &&
      places.every((place) => place !== null)
    ) return places;
  }
  throw check.expected("after", "a checkpoint from followLines", checkpoint);
}
