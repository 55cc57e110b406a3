import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { updateJson } from "../../mod.ts";
import { READ_ONLY } from "../../src/file/open_locked.ts";
import { runAsync, type Steps } from "../../src/steps.ts";
import { system } from "../../src/sys/current.ts";
import type { Call } from "../../src/sys/helper_thread.ts";
import { close, openFile } from "../../src/sys/posix/descriptors.ts";
import { cString } from "../../src/sys/posix/libc.ts";
import type { Reply } from "../../src/sys/remote/call_line.ts";
import { companionOf } from "../../src/sys/remote/lock_file.ts";
import type { Area } from "../../src/sys/system.ts";
import { decode, scratch } from "../support/files.ts";
import { itUnless, needs } from "../support/platform.ts";
import { pretendShare } from "../support/share.ts";

export const it = itUnless.bind(null, needs.linux);

export const count = (path: string, options = {}) =>
  updateJson(path, (n) => n + 1, { initial: 0, ...options });

export const lockFileOf = (path: string) =>
  companionOf({ path, absolute: path }, "lock").absolute;

export const isPath = (argument: unknown, path: string) =>
  argument instanceof Uint8Array && decode(argument) === `${path}\0`;

/** Asks by a descriptor of its own, which no table of this thread answers for. */
export function kernelModeAt(path: string, start: number, area: Area = "data") {
  const file = openFile({ path, absolute: path }, READ_ONLY);
  const byte = { start, end: start + 1 };
  const found = system().findLock(file, area, byte, "exclusive");
  close(file);
  return found?.mode;
}

/** A scratch directory that is taken for a share, and ways to play its server. */
export function onShare(type: "nfs" | "cifs", options?: string[]) {
  const dir = scratch(), local = scratch();
  const pretence = pretendShare(dir.root, type, options);
  const { share, blocking } = pretence, { line } = share;
  const ask = line.ask.bind(line);
  return {
    ...dir,
    share,
    blocking,
    settled: () => runAsync(line.settling()),
    left: () => (line.drain(), dir.names()),

    /** Keeps the helper in the opening of a FIFO. Gives the function that ends that. */
    stall() {
      const fifo = local.file("fifo");
      execFileSync("mkfifo", [fifo]);
      const opened = runAsync(line.ask(["open", cString(fifo), 0, 0]));
      return async () => {
        const writer = fs.openSync(fifo, "r+");
        line.tell(["close", (await opened).result]);
        fs.closeSync(writer);
      };
    },

    /** The next calls of `name` that would give a file the name `path` fail. */
    fails(
      name: "link" | "rename",
      path: string,
      code: string,
      { times = 1, isMade = false, meanwhile = () => {} } = {},
    ) {
      const isIt = ([called, , to]: Call) =>
        called === name && isPath(to, path);
      line.ask = function* (...calls): Steps<Reply> {
        const at = calls.findIndex(isIt);
        if (at < 0 || times-- <= 0) return yield* ask(...calls);
        const made = calls.slice(0, isMade ? at + 1 : at);
        if (made.length > 0) yield* ask(...made);
        meanwhile();
        return { result: -1, code };
      };
    },

    /** Lets `change` see each answer before the module does. */
    onAnswer(change: (calls: Call[], answer: Reply) => Reply | void) {
      line.ask = function* (...calls): Steps<Reply> {
        const answer = yield* ask(...calls);
        return change(calls, answer) ?? answer;
      };
    },

    [Symbol.dispose]() {
      line.drain();
      for (const part of [pretence, dir, local]) part[Symbol.dispose]();
    },
  };
}
