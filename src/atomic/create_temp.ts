import { tmpdir } from "node:os";
import { Check, toPath } from "../arguments.ts";
import { quietly } from "../failures.ts";
import { createParents } from "../file/create_parents.ts";
import { FileHandle } from "../file/file_handle.ts";
import type { LockableFile } from "../file/lockable_file.ts";
import {
  addExitTask,
  type ExitTask,
  removeExitTask,
} from "../sys/exit_tasks.ts";
import { Channel } from "../io/channel.ts";
import { pace } from "../io/pace.ts";
import { system } from "../sys/current.ts";
import { unless } from "../sys/node_calls.ts";
import { creating, filePathIn, removeQuietly } from "../sys/file_path.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import { syscall } from "../sys/syscall.ts";
import { randomPart } from "./fresh_name.ts";
import { CREATE_NEW, PRIVATE_MODE } from "./staged_file.ts";
import { runAsync } from "../steps.ts";

/** Where a temporary file goes, and what it is called. */
export interface TempOptions {
  /** Defaults to the system's, which on Deno needs `--allow-env` to be found. */
  dir?: string | URL;
  /** The start of the name. */
  prefix?: string;
  /** The end of the name, such as `".json"`. */
  suffix?: string;
  /** Makes `dir`, and the directories above it, if they are missing. */
  createParents?: boolean;
}

function namePart(check: Check, name: string, value: unknown = ""): string {
  if (typeof value === "string" && !/[/\\\0]/.test(value)) return value;
  throw check.expected(name, "a string without slashes or NUL", value);
}

/**
 * Creates a file under a fresh name, for reading and writing by this user only.
 * It is removed when it closes, or when the process exits, unless it has been
 * renamed. Closing does not sync it.
 *
 * @param options Its directory, and the two ends of its name.
 * @returns The open file. Its `path` can be given to other programs.
 *
 * @example
 * ```ts
 * import { createTemp } from "@lockstream/fs";
 *
 * await using scratch = await createTemp({ prefix: "sort-", suffix: ".run" });
 * await scratch.write(0, "gone at the end of this scope");
 * console.log(scratch.path);
 * ```
 */
export async function createTemp(
  options: TempOptions = {},
): Promise<LockableFile> {
  const action = "create a temporary file in";
  const dir = toPath(action, options?.dir ?? tmpdir());
  const check = new Check(action, dir);
  check.object("options", options);
  const name = namePart(check, "prefix", options.prefix) + randomPart() +
    namePart(check, "suffix", options.suffix);
  const filePath = filePathIn(dir, name);
  if (check.flag("createParents", options.createParents)) {
    await runAsync(createParents(filePath, false));
  }
  await pace();

  const request = { ...CREATE_NEW, mode: PRIVATE_MODE };
  const file = await runAsync(
    creating(filePath, syscall("open", filePath, request)),
  );
  const remove = (): void =>
    fileSystemOf(file).server
      ? removeQuietly(filePath)
      : unless(["ENOENT"], undefined, () => system().remove(filePath));
  let channel: Channel;
  try {
    channel = await runAsync(Channel.adopt(file, { durable: false }));
  } catch (error) {
    quietly(remove);
    throw error;
  }
  const cleanUp: ExitTask = { atExit: ({ certain }) => certain && remove() };
  addExitTask(cleanUp);
  channel.onClose = () => {
    removeExitTask(cleanUp);
    remove();
  };
  return new FileHandle(channel);
}
