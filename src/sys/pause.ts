import process from "node:process";
import { either, type Steps } from "../steps.ts";
import { clock, inNextTurn, sleep, startTimer } from "./timers.ts";

const MOMENT_MS = 0.06;

let neverNotified: Int32Array | undefined;

export function sleepSync(milliseconds: number): void {
  neverNotified ??= new Int32Array(new SharedArrayBuffer(4));
  Atomics.wait(neverNotified, 0, 0, milliseconds);
}

/** Lets time pass: with the thread blocked, or with the event loop running. */
export function pause(milliseconds: number): Steps<void> {
  return either(() => sleepSync(milliseconds), () => sleep(milliseconds));
}

/**
 * Sooner than a timer can: in the next turn, once a moment has passed. A loop
 * with nothing else to do naps for the rest of it, since spinning would take the
 * processor from the very process that is waited for.
 */
export function inAMoment(callback: () => void): void {
  // There, a nap lasts for a whole tick.
  if (process.platform === "win32") return void startTimer(callback, 0);
  const due = clock() + MOMENT_MS;
  inNextTurn(() => {
    const left = due - clock();
    if (left > 0) sleepSync(left);
    callback();
  });
}
