// What the sides share. A side does one round whenever it is told.
import fs from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { say, told } from "../../tests/support/role.ts";
import { time } from "../harness.ts";

export async function rounds(round: () => unknown): Promise<void> {
  while (await told() !== undefined) say(await round());
}

/** The microseconds for each of the `count` things that `loop` does. */
export async function each(
  count: number,
  loop: (count: number) => unknown,
): Promise<number> {
  return await time(() => loop(count)) * 1000 / count;
}

/** The percentage of a core that this process uses in the next four seconds. */
export async function idleCost(): Promise<number> {
  const before = process.cpuUsage();
  const elapsed = await time(() => sleep(4000));
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 10 / elapsed;
}

/** This process's resident memory in MiB: now, or at its peak. */
export function memory(field: "VmRSS" | "VmHWM"): number {
  const status = fs.readFileSync("/proc/self/status", "utf8");
  return Number(status.match(`${field}:\\s*(\\d+)`)![1]) / 1024;
}
