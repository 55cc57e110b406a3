import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { assertEquals } from "@std/assert";
import {
  follow,
  followLines,
  type FollowLinesOptions,
  type Gap,
} from "../../mod.ts";
import { WAITS } from "../../src/follow/patience.ts";
import { decode } from "../support/files.ts";
import { needs } from "../support/platform.ts";

/** Changes how long followers wait, until the end of the `using` scope. */
export function waits(changes: Partial<typeof WAITS>) {
  const usual = { ...WAITS };
  Object.assign(WAITS, changes);
  return { [Symbol.dispose]: () => void Object.assign(WAITS, usual) };
}

/** `followLines`, which reads only when asked, and so is paused in between. */
export function lines(path: string, options: FollowLinesOptions = {}) {
  const gaps: Gap["reason"][] = [];
  const onGap = ({ reason }: Gap) => gaps.push(reason);
  const reader = followLines(path, { onGap, ...options }).getReader();
  return {
    gaps,
    reader,
    /** Gives the checkpoint of the last one. */
    async gets(...expected: string[]) {
      let last = "";
      for (const text of expected) {
        const { value } = await reader.read();
        assertEquals(value!.text, text);
        last = value!.checkpoint;
      }
      return last;
    },
    [Symbol.asyncDispose]: () => reader.cancel().catch(() => {}),
  };
}

/** The same for `follow`. */
export function bytes(path: string) {
  const gaps: Gap["reason"][] = [];
  const reader = follow(path, { onGap: ({ reason }) => gaps.push(reason) })
    .getReader();
  let text = "";
  return {
    gaps,
    reader,
    async gets(...expected: string[]) {
      const wanted = joined(expected);
      while (text.length < wanted.length && wanted.startsWith(text)) {
        text += decode((await reader.read()).value!);
      }
      assertEquals(text.slice(0, wanted.length), wanted);
      text = text.slice(wanted.length);
      return wanted;
    },
    [Symbol.asyncDispose]: () => reader.cancel().catch(() => {}),
  };
}

export const FOLLOWERS = { follow: bytes, followLines: lines };

export const joined = (texts: string[]) =>
  texts.map((text) => `${text}\n`).join("");

export const numbered = (name: string, count: number) =>
  Array.from({ length: count }, (_, i) => `${name} ${i}`);

export const add = (path: string, ...texts: string[]) =>
  fs.appendFileSync(path, joined(texts));

/** The checkpoint after the first lines of a file. */
export async function checkpointAfter(path: string, ...expected: string[]) {
  await using follower = lines(path);
  return await follower.gets(...expected);
}

/** As `gzip` does it, with the time kept. */
export function compress(path: string) {
  const { atime, mtimeMs } = fs.statSync(path);
  fs.writeFileSync(`${path}.gz`, gzipSync(fs.readFileSync(path)));
  fs.utimesSync(`${path}.gz`, atime, mtimeMs / 1000);
  fs.unlinkSync(path);
}

/** Moves a file's last write back, which saves waiting for the clock to tick. */
export function age(path: string, seconds: number) {
  const time = Date.now() / 1000 - seconds;
  fs.utimesSync(path, time, time);
}

export const needsLogrotate = needs.linux ||
  spawnSync("logrotate", ["--version"]).status !== 0 && "needs logrotate";
