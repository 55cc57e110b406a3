// `deno task bench [row ...]`. Linux only. Once this checkout has measured every
// row, their latest figures go into docs/performance.md.
import fs from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { launch } from "../tests/support/child.ts";
import { RUNTIMES, scriptCommand } from "../tests/support/runtimes.ts";
import type { Result } from "./harness.ts";
import { type Entry, HEADER, tableRow } from "./report.ts";
import { ROWS } from "./rows.ts";
import { publish } from "./publish.ts";
import { linesOf } from "./tables.ts";

const MEASURE = fileURLToPath(new URL("./measure.ts", import.meta.url));
const named = process.argv.slice(2);
const unknown = named.find((name) => !Object.hasOwn(ROWS, name));
if (unknown) {
  console.error(
    `No row "${unknown}". The rows are: ${Object.keys(ROWS).join(", ")}`,
  );
  process.exit(2);
}

const SAVED = new URL(
  "../node_modules/.cache/lockstream-bench/",
  import.meta.url,
);
const savedAs = (row: string): URL => new URL(`${row}.json`, SAVED);

fs.mkdirSync(SAVED, { recursive: true });
console.log(HEADER);
for (const name of named.length > 0 ? named : Object.keys(ROWS)) {
  const entries: Entry[] = [];
  for (const runtime of RUNTIMES) {
    await using child = launch([...scriptCommand(runtime, MEASURE), name]);
    for (const result of await child.next() as Result[]) {
      entries.push({ runtime, result });
      console.log(tableRow({ runtime, result }));
    }
    await child.succeeds();
  }
  fs.writeFileSync(savedAs(name), JSON.stringify(entries));
}
const rows = Object.keys(ROWS);
if (rows.every((row) => fs.existsSync(savedAs(row)))) {
  publish(
    rows.flatMap((row) =>
      linesOf(row, JSON.parse(fs.readFileSync(savedAs(row), "utf8")))
    ),
  );
}
