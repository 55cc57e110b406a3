import process from "node:process";
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { createOnce, open, UnsupportedError, update } from "../../mod.ts";
import { system } from "../../src/sys/current.ts";
import { filePathOf } from "../../src/sys/file_path.ts";
import { mutexName } from "../../src/sys/windows/paths.ts";
import { ERROR, Win32Error } from "../../src/sys/windows/win32.ts";
import { readText, RW, scratch } from "../support/files.ts";
import { turns } from "../support/waiting.ts";
import { WindowsModel } from "./model.ts";
import { it } from "./set_up.ts";

/** Denies the mutexes that `isDenied` picks, and notes what comes of it. */
function deny(windows: WindowsModel, isDenied: (name: string) => boolean) {
  const onWarning = ({ message }: Error) => void seen.warnings.push(message);
  const seen = {
    sleeps: 0,
    taken: new Set<string>(),
    warnings: [] as string[],
    [Symbol.dispose]: () => void process.off("warning", onWarning),
  };
  process.on("warning", onWarning);
  windows.before = (call, [first]) => {
    if (call === "sleep") seen.sleeps++;
    if (call !== "takeMutex") return;
    if (isDenied(first as string)) throw new Win32Error(ERROR.ACCESS_DENIED);
    seen.taken.add((first as string).split("\\")[0]);
  };
  return seen;
}

describe("a mutex, which lets its own thread in again,", () => {
  it("does not give that thread one name twice", () => {
    using dir = scratch(), windows = new WindowsModel().install();
    windows.raw.takeMutex = () => () => {};
    const reserve = () => system().reserve(filePathOf(dir.file()));
    const release = reserve()!;
    assertEquals(reserve(), null);
    release();
    reserve()!();
  });
});

describe("a denied mutex, on a model of Windows", () => {
  it("is taken in the sandbox's own namespace, at once and with one warning", async () => {
    using dir = scratch(), windows = new WindowsModel().install();
    using seen = deny(windows, (name) => name.startsWith("Global\\"));
    await update(dir.file("a"), () => "made");
    assertEquals(await createOnce(dir.file("b"), () => {}), true);
    await turns();
    assertEquals(readText(dir.file("a")), "made");
    assertEquals([seen.sleeps, [...seen.taken]], [0, ["Local"]]);
    assertEquals(seen.warnings.length, 1);
    assertMatch(seen.warnings[0], /Global/);
  });

  it("is waited for while it is another user's", async () => {
    using dir = scratch(), windows = new WindowsModel().install();
    const swap = mutexName("swap", dir.file());
    let denials = 3;
    using seen = deny(windows, (name) => name.endsWith(swap) && denials-- > 0);
    await (await open(dir.file(), RW)).close();
    await turns();
    assertEquals([seen.sleeps, [...seen.taken]], [3, ["Global"]]);
    assertEquals(seen.warnings, []);
  });

  it("is an error where no namespace is allowed", async () => {
    using dir = scratch(), windows = new WindowsModel().install();
    using seen = deny(windows, () => true);
    await assertRejects(
      () => update(dir.file(), () => "no"),
      UnsupportedError,
      "sandbox",
    );
    await turns();
    assertEquals([seen.sleeps, dir.names()], [0, []]);
  });
});
