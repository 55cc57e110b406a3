// Puts the figures into docs/performance.md, between its `<!-- topic -->` marks.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { drawChart } from "./chart.ts";
import { TOPICS } from "./rows.ts";
import { costTable, type Line, table } from "./tables.ts";

const PAGE = fileURLToPath(new URL("../docs/performance.md", import.meta.url));

/** The rows that a user would choose by. The first line of each opens the page. */
const HEADLINES = [
  "readCached",
  "serveSmall",
  "writeSmall",
  "pipeFile",
  "freeLock",
  "contendedLock",
  "saveFile",
  "queuedUpdates",
  "logRecords",
  "catchUp",
];

export function publish(lines: Line[]): void {
  const headlines = HEADLINES.flatMap((name) =>
    lines.find(({ row }) => row === name) ?? []
  );
  const tables: Record<string, Line[]> = { headlines };
  for (const [topic, rows] of Object.entries(TOPICS)) {
    tables[topic] = lines.filter((line) =>
      line.row in rows && !headlines.includes(line)
    );
  }
  const page = fs.readFileSync(PAGE, "utf8").replace(
    /<!-- (\w+) -->[^]*?<!-- end -->/g,
    (_, topic) => {
      const text = (topic === "costs" ? costTable : table)(tables[topic]);
      return `<!-- ${topic} -->\n\n${text}\n\n<!-- end -->`;
    },
  );
  fs.writeFileSync(PAGE, page);
  fs.writeFileSync(PAGE.replace(/md$/, "svg"), drawChart(headlines));
  execFileSync(process.execPath, ["fmt", "--quiet", PAGE]);
}
