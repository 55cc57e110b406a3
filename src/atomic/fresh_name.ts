import { randomBytes } from "node:crypto";
import { beside } from "../sys/path_parts.ts";
import type { FilePath } from "../sys/system.ts";

/** 96 bits, so that nobody can guess it and it never repeats. */
export function randomPart(): string {
  return randomBytes(12).toString("hex");
}

/** Leaves out the target's name, which may be as long as a name can be. */
export function hiddenBeside(target: FilePath): FilePath {
  return beside(target, `.lockstream-${randomPart()}.tmp`);
}
