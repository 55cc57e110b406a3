// The edges of `timeout` and `signal` on a share. share_test.ts has a stall.
import { assertEquals } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { open, update } from "../../mod.ts";
import { LINUX } from "../../src/sys/posix/linux_abi.ts";
import { readText, RW } from "../support/files.ts";
import { failureOf, until } from "../support/waiting.ts";
import { count, it, kernelModeAt, onShare } from "./on_share.ts";

/** A share whose server has been silent for as long as the test says. */
function setUp() {
  const dir = onShare("nfs"), server = { silence: 0, looks: 0 };
  Object.defineProperty(dir.share, "silence", {
    get: () => (server.looks++, server.silence),
  });
  const nextLook = () => {
    const { looks } = server;
    return until(() => server.looks > looks);
  };
  return { ...dir, server, nextLook };
}

describe("on a share", () => {
  it("a free lock is granted after its timeout, while the server answers", async () => {
    using dir = setUp();
    await using file = await open(dir.file(), RW);
    const resume = dir.stall(), asked = file.lock({ timeout: 1 });
    await dir.nextLook();
    await resume();
    using lock = await asked;
    assertEquals(lock.held, true);
  });

  it("the timeout ends with the grant", async () => {
    using dir = setUp();
    await update(dir.file(), async () => {
      dir.server.silence = Infinity;
      await dir.nextLook();
      dir.server.silence = 0;
      return "made";
    }, { timeout: 1 });
    assertEquals(readText(dir.file()), "made");
  });

  it("an abort that reaches no listener still leaves no lock", async () => {
    using dir = setUp();
    await using file = await open(dir.file(), RW);
    const controller = new AbortController(), { signal } = controller;
    signal.addEventListener(
      "abort",
      (event) => event.stopImmediatePropagation(),
    );
    dir.onAnswer(([[, , command]]) => {
      if (command === LINUX.F_OFD_SETLK) controller.abort();
    });
    assertEquals(await failureOf(file.lock({ signal })), signal.reason);
    await dir.settled();
    assertEquals(kernelModeAt(file.path, 0), undefined);
  });

  it("an abort comes too late once the rename is sent", async () => {
    using dir = setUp();
    const controller = new AbortController(), { signal } = controller;
    dir.onAnswer((calls) => {
      if (!calls.some(([name]) => name === "rename")) return;
      dir.server.silence = Infinity;
      controller.abort();
    });
    assertEquals(await count(dir.file("count", "1"), { signal }), 2);
    assertEquals(signal.aborted, true);
  });
});
