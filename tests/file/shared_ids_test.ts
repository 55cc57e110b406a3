import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { lock, open } from "../../mod.ts";
import { scratch } from "../support/files.ts";
import { oneIdForEmptyFiles } from "../support/seam.ts";

async function isLocked(path: string) {
  await using file = await open(path);
  return file.probe({ mode: "shared" }) !== null;
}

describe("lock, where all empty files have one id", () => {
  it("locks each of several paths", async () => {
    using dir = scratch();
    using _ = oneIdForEmptyFiles();
    const [a, b] = [dir.file("a"), dir.file("b")];
    using _held = await lock([a, b, a]);
    assertEquals([await isLocked(a), await isLocked(b)], [true, true]);
  });

  it("does not take one file's lock for another's", async () => {
    using dir = scratch();
    using _ = oneIdForEmptyFiles();
    using a = await lock(dir.file("a"));
    using b = await lock(dir.file("b"), { timeout: 0 });
    assertEquals([a.held, b.held], [true, true]);
  });
});
