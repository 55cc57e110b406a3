import type { Runtime } from "../tests/support/runtimes.ts";
import { type Comparison, quantile, type Result } from "./harness.ts";

export interface Entry {
  runtime: Runtime;
  result: Result;
}

export const NAMES: Record<Runtime, string> = {
  deno: "Deno",
  bun: "Bun",
  node: "Node",
};

export const HEADER = [
  "| Work | Runtime | Ours | Peer | Peer's | Ratio | Target |",
  "| --- | --- | --- | --- | --- | --- | --- |",
].join("\n");

export function round(value: number): string {
  return `${Number(value.toPrecision(3))}`;
}

/** Above 1, ours is the faster. */
export function ratioOf({ ours, theirs }: Comparison): number {
  return quantile(theirs, 0.5) / quantile(ours, 0.5);
}

/** `undefined` if it has no target. */
export function isMet(result: Result): boolean | undefined {
  if ("peer" in result) {
    return result.target ? ratioOf(result) >= result.target : undefined;
  }
  return result.limit ? quantile(result.ours, 0.5) < result.limit : undefined;
}

/** The median, and the quartiles around it. */
function summary(samples: number[], unit: string): string {
  const [low, median, high] = [0.25, 0.5, 0.75].map((share) =>
    round(quantile(samples, share))
  );
  return samples.length > 1
    ? `${median} ${unit} (${low}–${high})`
    : `${median} ${unit}`;
}

export function tableRow({ runtime, result }: Entry): string {
  const verdict = (goal: string): string =>
    isMet(result) ? `${goal}, met` : `${goal}, **missed**`;
  const cells = [
    result.work,
    NAMES[runtime],
    summary(result.ours, result.unit),
  ];
  if (!("peer" in result)) {
    cells.push(
      "",
      "",
      "",
      result.limit ? verdict(`under ${result.limit}`) : "",
    );
  } else {
    const { peer, theirs, unit, target } = result;
    const ratio = ratioOf(result);
    cells.push(
      peer,
      summary(theirs, unit),
      `${round(ratio)}x`,
      target ? verdict(`${round(target)}x`) : "",
    );
  }
  return `| ${cells.join(" | ")} |`;
}
