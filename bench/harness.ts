import type { Stage } from "./stage.ts";

export const MiB = 2 ** 20;

/** Ours beside a peer. Lower samples are better. */
export interface Comparison {
  work: string;
  peer: string;
  unit: string;
  ours: number[];
  theirs: number[];
  /** The least that the peer's median divided by ours should be. */
  target?: number;
}

/** A figure with no peer. */
export interface Figure {
  work: string;
  unit: string;
  ours: number[];
  /** What the median should stay under. */
  limit?: number;
}

export type Result = Comparison | Figure;

export type Row = (stage: Stage) => Promise<Result[]>;

export function quantile(samples: number[], share: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  const below = sorted[Math.floor(at)];
  return below + (sorted[Math.ceil(at)] - below) * (at % 1);
}

/** Milliseconds. */
export async function time(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/**
 * Takes a sample from each contender in turn, each round in another order, so
 * that noise falls on all alike. The first round only warms up.
 */
export async function interleave<Name extends string, Sample = number>(
  rounds: number,
  contenders: { [N in Name]?: () => Promise<Sample> },
): Promise<Record<Name, Sample[]>> {
  const names = Object.keys(contenders) as Name[];
  const samples = {} as Record<Name, Sample[]>;
  for (const name of names) samples[name] = [];
  for (let round = 0; round <= rounds; round++) {
    for (const name of round % 2 ? names : names.toReversed()) {
      const sample = await contenders[name]!();
      if (round > 0) samples[name].push(sample);
    }
  }
  return samples;
}

export function verify(what: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) {
    throw new Error(`Wrong ${what}: ${actual}, not ${expected}`);
  }
}
