// What a newcomer passes out of habit, where to ignore it would do harm.
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { openLog, openWritable, readFile, readJson } from "../../mod.ts";
import { readText, scratch } from "../support/files.ts";
import { assertCode, until } from "../support/waiting.ts";
import { collectWarnings } from "../log/support.ts";

describe("an option from elsewhere", () => {
  it("does not have openWritable empty a file that was to be kept", async () => {
    using dir = scratch();
    const path = dir.file("file", "kept");
    const openWith = async (options: object) =>
      await (await openWritable(path, options)).close();
    for (const options of [{ flags: "a" }, { flags: "r+" }, { flag: "wx" }]) {
      await assertRejects(() => openWith(options), TypeError, "use append");
    }
    await openWith({ flags: "a", append: true });
    await openWith({ flags: "r+", start: 2 });
    assertEquals(readText(path), "kept");
    await openWith({ flags: "w" });
    assertEquals(readText(path), "");
  });

  it("does not have readFile give bytes in place of text", async () => {
    using dir = scratch();
    const read = () => readFile(dir.file("file", "a"), { encoding: "utf8" });
    await assertRejects(read, TypeError, "TextDecoder");
  });

  it("does not leave a log unrotated in silence", async () => {
    using dir = scratch();
    using warnings = collectWarnings();
    await using _ = await openLog(dir.file(), { maxBytes: 1000 });
    await until(() => warnings.messages.length > 0);
    assertMatch(warnings.messages[0], /move maxBytes into rotate/);
  });
});

describe("a missing JSON file", () => {
  it("names the option that would stand in for it", async () => {
    using dir = scratch();
    const { message } = await assertCode(readJson(dir.file()), "ENOENT");
    assertMatch(message, /set initial/);
  });
});
