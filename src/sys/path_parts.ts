import { dirname, isAbsolute, resolve, sep } from "node:path";
import process from "node:process";
import type { FilePath } from "./system.ts";

/** Linux's own limits. */
export const MAX_LINKS = 40, PATH_MAX = 4096;

export function within(directory: string, path: string): string {
  if (process.platform === "win32") return resolve(directory, path);
  // Not `resolve`: after a linked directory, only the kernel knows what `..` is.
  if (isAbsolute(path)) return path;
  return directory.endsWith(sep) ? directory + path : directory + sep + path;
}

/** Another name in the same directory. Errors still show the user's path. */
export function beside(filePath: FilePath, name: string): FilePath {
  return {
    path: filePath.path,
    absolute: within(dirname(filePath.absolute), name),
  };
}

/** Errors still show the user's path. */
export function parentOf({ path, absolute }: FilePath): FilePath {
  return { path, absolute: dirname(absolute) };
}
