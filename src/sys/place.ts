import { dirname, isAbsolute, join, resolve, sep } from "node:path";
import process from "node:process";
import { system } from "./current.ts";
import { call } from "./node_calls.ts";
import type { Place } from "./system.ts";
import { systemError } from "./system_error.ts";

/** Linux's own limit. */
const MAX_LINKS = 40;

function within(directory: string, path: string): string {
  if (process.platform === "win32") return resolve(directory, path);
  // Not `resolve`: after a linked directory, only the kernel knows what `..` is.
  if (isAbsolute(path)) return path;
  return directory.endsWith(sep) ? directory + path : directory + sep + path;
}

function workingDirectory(path: string): string {
  // Bun's is a copy for each thread, which misses a rename and another's `chdir`.
  if (process.versions.bun) return system().workingDirectory(path);
  return call("open", path, () => process.cwd());
}

export function placeOf(path: string): Place {
  const complete = process.platform !== "win32" && isAbsolute(path);
  return {
    path,
    absolute: complete ? path : within(workingDirectory(path), path),
  };
}

export function placeIn(directory: string, name: string): Place {
  const goesUp = directory.split(sep).includes("..");
  return placeOf(goesUp ? within(directory, name) : join(directory, name));
}

/** Another name in the same directory. Errors still show the user's path. */
export function beside(place: Place, name: string): Place {
  return { path: place.path, absolute: within(dirname(place.absolute), name) };
}

/** The name that a write to `place` would reach, whether it exists or not. */
export function followLinks(place: Place): Place {
  for (let links = 0; links <= MAX_LINKS; links++) {
    const target = system().readLink(place);
    if (target === null) return place;
    place = beside(place, target);
  }
  throw systemError("ELOOP", "open", place.path);
}
