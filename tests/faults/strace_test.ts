import { assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { launch, programPath } from "../support/child.ts";
import { readText, scratch } from "../support/files.ts";
import { scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { itFaults } from "./support.ts";
import { REPLACES } from "./versions.ts";

/** Gives what a role of the faults program says, and the lines of its trace. */
async function traced(flags: string[], role: string, ...args: unknown[]) {
  using logs = scratch();
  await using child = launch([
    ...["strace", "-f", "-qq", "-y", "-o", logs.file(), ...flags],
    ...scriptCommand(thisRuntime, programPath("faults")),
    role,
    JSON.stringify(args),
  ]);
  const said = await child.next();
  await child.succeeds();
  return { said, lines: readText(logs.file()).split("\n") };
}

function stepOf(line: string, root: string) {
  if (line.includes("resolved")) return "resolve";
  if (!line.includes(root)) return [];
  const call = line.match(/^\d+ +(\w+)\(/)![1];
  if (call.includes("sync")) {
    return line.includes(`<${root}>`) ? "sync the directory" : "sync";
  }
  return call.match(/write|link|rename/)![0];
}

describe("under strace", () => {
  // A sync that is slow to start shows a caller who does not wait for it.
  const flags = [
    "-e",
    "trace=/^(p?write|f(data)?sync|link|rename)",
    "-e",
    "inject=fsync,fdatasync:delay_enter=50000",
  ];
  for (const route of ["unnamed", "hidden"]) {
    for (const how of [...Object.keys(REPLACES), "createOnce"]) {
      itFaults(
        `${how} syncs, names, syncs the name and only then resolves [${route}]`,
        async () => {
          using dir = scratch();
          const path = dir.file("file", how in REPLACES ? "old" : undefined);
          const { lines } = await traced(
            ["--successful-only", ...flags],
            "saveOnce",
            path,
            how,
            route,
          );
          const steps = lines.flatMap((line) => stepOf(line, dir.root)).filter((
            step,
            i,
            all,
          ) => step !== all[i - 1]);
          assertEquals(steps, [
            "write",
            ...route === "hidden" ? [] : ["link"],
            "sync",
            "rename",
            "sync the directory",
            "resolve",
          ]);
        },
      );
    }
  }

  itFaults("a sync that failed once is never tried again", async () => {
    using dir = scratch();
    const path = dir.file("file", "old");
    const flags = ["-P", path, "-e", "inject=fsync,fdatasync:error=EIO:when=1"];
    const { said, lines } = await traced(flags, "syncTwice", path);
    assertEquals(said, ["EIO", "EIO", "EIO"]);
    assertEquals(lines.filter((line) => /sync\(/.test(line)).length, 1);
  });
});
