import { isAbsolute, join, sep } from "node:path";
import process from "node:process";
import { ignore, quietly } from "../failures.ts";
import { runAsync, type Steps } from "../steps.ts";
import { system } from "./current.ts";
import { currentExit } from "./exit_tasks.ts";
import { fileSystemOf } from "./file_system.ts";
import { syscall } from "./syscall.ts";
import { call } from "./node_calls.ts";
import type { FilePath } from "./system.ts";
import { blameDirectory, systemError } from "./system_error.ts";
import { exactName } from "./exact_name.ts";
import { beside, MAX_LINKS, within } from "./path_parts.ts";

function workingDirectory(path: string): string {
  // Only Deno's is not a copy, which misses a rename or another thread's `chdir`.
  if (!process.versions.deno) return system().workingDirectory(path);
  return call(
    "open",
    path,
    () => exactName(path, "the working directory", () => process.cwd()),
  );
}

export function filePathOf(path: string): FilePath {
  const complete = process.platform !== "win32" && isAbsolute(path);
  return {
    path,
    absolute: complete ? path : within(workingDirectory(path), path),
  };
}

export function filePathIn(directory: string, name: string): FilePath {
  const goesUp = directory.split(sep).includes("..");
  return filePathOf(goesUp ? within(directory, name) : join(directory, name));
}

/** The name that a write to `filePath` would reach, whether it exists or not. */
export function* followingLinks(filePath: FilePath): Steps<FilePath> {
  for (let links = 0; links <= MAX_LINKS; links++) {
    const target = yield* syscall("readLink", filePath);
    if (target === null) return filePath;
    filePath = beside(filePath, target);
  }
  throw systemError("ELOOP", "open", filePath.path);
}

/** Runs steps that make a file beside `filePath`, or reserve that name. */
export function* creating<T>({ path }: FilePath, steps: Steps<T>): Steps<T> {
  try {
    return yield* steps;
  } catch (error) {
    throw blameDirectory(error, path);
  }
}

/** For a clean-up that cannot wait for a server, and has nobody to tell. */
export function removeQuietly(filePath: FilePath): void {
  if (fileSystemOf(filePath).server && !currentExit()) {
    runAsync(syscall("remove", filePath)).catch(ignore);
  } else quietly(() => system().remove(filePath));
}
