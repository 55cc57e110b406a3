import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { followLines } from "../../mod.ts";
import { scratch } from "../support/files.ts";
import { bytes, checkpointAfter, joined, lines, numbered } from "./support.ts";

/** Several chunks, whose ends fall inside characters too. */
const TEXTS = numbered("語".repeat(333), 600);

describe("memory that followers use again", () => {
  it("is not what follow hands out", async () => {
    using dir = scratch();
    const texts = numbered("a".repeat(999), 600);
    await using follower = bytes(dir.file("log", joined(texts)));
    await follower.gets(...texts);
  });

  it("spoils no line or checkpoint of a long file", async () => {
    using dir = scratch();
    const path = dir.file("log", joined(TEXTS));
    let count = 0, offset = 0;
    for await (const { text, checkpoint } of followLines(path)) {
      assertEquals(text, TEXTS[count]);
      offset += new TextEncoder().encode(text).length + 1;
      assert(checkpoint.startsWith(`1~n${offset}.`), checkpoint);
      if (++count === TEXTS.length) break;
    }
  });

  it("holds nothing of one follower while another reads", async () => {
    using dir = scratch();
    const path = dir.file("log", "a\r");
    await using follower = lines(path);
    await follower.gets("a");
    await checkpointAfter(dir.file("other", "xyz\n"), "xyz");
    fs.appendFileSync(path, "\n\nb\n");
    assert((await follower.gets("")).startsWith("1~n4."));
  });
});
