import process from "node:process";

/** Ends a task whose tests cannot run here, if there is a reason. CI may not skip. */
export function endIfUnable(tests: string, reason: string | undefined) {
  if (!reason) return;
  const required = process.env.CI === "true";
  const verdict = required ? "FAILED: CI may not skip" : "Skipped";
  console.log(`${verdict} the ${tests} tests: ${reason}.`);
  process.exit(required ? 1 : 0);
}
