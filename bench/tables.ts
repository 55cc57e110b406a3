// The tables of docs/performance.md: one line for each work and peer.
import { type Runtime, RUNTIMES } from "../tests/support/runtimes.ts";
import { quantile, type Result } from "./harness.ts";
import { type Entry, isMet, NAMES, ratioOf, round } from "./report.ts";

export interface Line {
  /** The row of rows.ts that measures it. */
  row: string;
  results: Partial<Record<Runtime, Result>>;
}

/** Each runtime's own stream has another name, so results pair up by their order. */
export function linesOf(row: string, entries: Entry[]): Line[] {
  const lines: Line[] = [];
  for (const runtime of RUNTIMES) {
    entries.filter((entry) => entry.runtime === runtime).forEach(
      ({ result }, i) =>
        (lines[i] ??= { row, results: {} }).results[runtime] = result,
    );
  }
  return lines;
}

function cell(result: Result | undefined): string {
  if (!result) return "";
  const median = `${round(quantile(result.ours, 0.5))}`;
  const figure = "peer" in result
    ? `${round(ratioOf(result))}x (${median})`
    : median;
  return isMet(result) === false ? `**${figure}**` : figure;
}

function target(result: Result): string {
  if (!("peer" in result)) return result.limit ? `<${result.limit}` : "";
  return result.target ? `${round(result.target)}x` : "";
}

export function peerOf({ results }: Line): string {
  const peers = new Set(
    Object.values(results).map((result) => "peer" in result ? result.peer : ""),
  );
  return peers.size > 1 ? "the runtime's stream" : [...peers][0];
}

function markdown(head: string[], body: string[][]): string {
  return [head, head.map(() => "-"), ...body].map((cells) =>
    `| ${cells.join(" | ")} |`
  ).join("\n");
}

export function table(lines: Line[]): string {
  const head = ["Work", ...RUNTIMES.map((runtime) => NAMES[runtime]), "Target"];
  const body = lines.map((line) => {
    const results = Object.values(line.results), [{ work, unit }] = results;
    const peer = peerOf(line);
    return [
      `${work} (${unit})${peer && `; against ${peer}`}`,
      ...RUNTIMES.map((runtime) => cell(line.results[runtime])),
      [...new Set(results.map(target))].filter(Boolean).join("/"),
    ];
  });
  return markdown(head, body);
}

/** For figures that come in pairs: the system calls and the bytes of an operation. */
export function costTable(lines: Line[]): string {
  const figures = lines.map(({ results }) => results.node!);
  const body = [...Map.groupBy(figures, ({ work }) => work)].map((
    [work, pair],
  ) => [work, ...pair.map(cell)]);
  return markdown(["Operation", "System calls", "Bytes of heap"], body);
}
