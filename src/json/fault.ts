import { cannot } from "../errors.ts";

/** What is wrong with a file's content, and where. */
export interface Fault {
  /** The text that comes before it. */
  readonly before: string;
  readonly problem: string;
}

/** Counts lines and columns from 1, as editors do. */
export function describeFault(
  path: string,
  { before, problem }: Fault,
  action = "read JSON from",
): string {
  const lines = before.split(/\r\n?|\n/);
  const place = `line ${lines.length}, column ${lines.at(-1)!.length + 1}`;
  return `${cannot(action, path)}: at ${place}, ${problem}`;
}
