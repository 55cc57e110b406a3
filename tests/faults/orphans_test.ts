import { assert } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { launch, programPath, start } from "../support/child.ts";
import { readText, scratch } from "../support/files.ts";
import { scriptCommand, thisRuntime } from "../support/runtimes.ts";
import { itFaults } from "./support.ts";

describe("a large file that has no name left", () => {
  // How a trace names it. A staged file has only its inode number.
  const names = {
    replace: "file",
    reader: "file",
    abandoned: "#",
    rotation: "file.1",
  };
  for (const [way, name] of Object.entries(names)) {
    itFaults(`is freed off the event loop's thread [${way}]`, async () => {
      using dir = scratch();
      using logs = scratch();
      await using child = launch([
        ...["strace", "-f", "-qq", "-y", "-o", logs.file(), "-e", "close"],
        ...scriptCommand(thisRuntime, programPath("orphans")),
        "letGo",
        JSON.stringify([way, dir.file()]),
      ]);
      const pid = await child.next();
      await child.succeeds();
      const threads = readText(logs.file()).split("\n")
        .filter((line) =>
          line.includes(dir.file(name)) && line.includes("(deleted)")
        )
        .map((line) => parseInt(line));
      assert(
        threads.length > 0 && threads.at(-1) !== pid,
        `${pid}: ${threads}`,
      );
    });
  }

  itFaults("does not pile up while the thread never pauses", async () => {
    using dir = scratch();
    const role = "orphans.replaceWithoutPause";
    await using child = start(thisRuntime, role, dir.file());
    const most = await child.next();
    assert(most <= 4, `${most} were open`);
  });
});
