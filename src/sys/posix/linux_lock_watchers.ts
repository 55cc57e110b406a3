import fs from "node:fs";
import type { LockMode, Range } from "../../range.ts";
import { addExitTask } from "../exit_tasks.ts";
import type { Ffi } from "../ffi.ts";
import { checkRuntime } from "../runtime.ts";
import type { Descriptor } from "../system.ts";
import { FLOCK, Flock, flockOperation } from "./flock.ts";
import { HelperThread } from "../helper_thread.ts";
import { cString, FCNTL, type Libc } from "./libc.ts";
import {
  F_OFD_SETLKW,
  LINUX,
  O_CLOEXEC,
  procPath,
  type SyscallNumbers,
} from "./linux_abi.ts";
import { claimInterrupt, type Interrupt } from "./linux_interrupt.ts";
import { inNextTurn } from "../timers.ts";

const MAX_HELPERS = 4;
/** A signal can land just before the call that it should end, so it repeats. */
const MAX_INTERRUPTS = 50;
const INTERRUPT_INTERVAL_MS = 1;

const HELPER_SYMBOLS = {
  fcntl: FCNTL,
  flock: FLOCK,
  syscall: { parameters: ["i64"], result: "i32" },
} as const;

/**
 * Threads that sleep in the kernel until a range is free.
 *
 * A watcher never takes the lock for its caller. It waits on a description of
 * its own, lets go as soon as it is granted, and rings. So a grant that races
 * a cancellation leaves nothing behind, and cannot change what the caller's
 * descriptor holds.
 */
export class LockWatchers {
  readonly #idle: HelperThread[] = [];
  readonly #cancels: Set<(tries: number) => void> = new Set();
  readonly #interrupt: Interrupt | null;
  readonly #gettid: number;
  readonly #open: (path: Uint8Array, flags: number) => number;
  readonly #close: (fd: number) => number;
  #started = 0;
  #starting = false;

  constructor(ffi: Ffi, libc: Libc, numbers: SyscallNumbers) {
    this.#interrupt = claimInterrupt(ffi, libc, numbers);
    this.#gettid = numbers.gettid;
    // Not `node:fs`: Deno opens paths under /proc only with all permissions.
    ({ open: this.#open, close: this.#close } = libc.load({
      open: { parameters: ["buffer", "i32"], result: "i32" },
      close: { parameters: ["i32"], result: "i32" },
    }));
    // Node.js cannot exit until its threads have woken.
    if (checkRuntime() !== "node") return;
    addExitTask({
      atExit: () => this.#cancels.forEach((cancel) => cancel(Infinity)),
    });
  }

  /** See `System.watchLock`. */
  watch(
    file: Descriptor,
    range: Range | "flock",
    mode: LockMode,
    ring: () => void,
  ): (() => void) | null {
    const interrupt = this.#interrupt;
    if (!interrupt) return null;
    if (this.#idle.length === 0) {
      this.#startOne();
      return null;
    }
    const { O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;
    const access = mode === "shared" || range === "flock" ? O_RDONLY : O_WRONLY;
    const fd = this.#open(
      cString(procPath(file.fd)),
      access | O_NONBLOCK | O_CLOEXEC,
    );
    if (fd < 0) return null;

    const watcher = this.#idle.pop()!;
    const call = (command: number, to: LockMode | null) =>
      range === "flock" ? ["flock", fd, flockOperation(to)] as const : [
        "fcntl",
        fd,
        command,
        new Flock(LINUX.flock).encode("data", range, to),
      ] as const;
    let cancelled = false, open = true;
    const close = (): void => {
      if (open) this.#close(fd);
      open = false;
    };
    const job = watcher.run([
      ["syscall", this.#gettid],
      call(F_OFD_SETLKW, mode),
      call(LINUX.F_OFD_SETLK, null),
    ], () => {
      this.#cancels.delete(cancel);
      if (watcher.isAlive) this.#idle.push(watcher);
      if (!cancelled) ring();
      // Later, so that whoever got the lock runs first.
      inNextTurn(close);
    });

    const cancel = (tries: number): void => {
      cancelled = true;
      let stopped = job.stop(0);
      for (let i = 0; !stopped && i < tries; i++) {
        const threadId = job.resultOf(0);
        if (threadId !== 0 && !interrupt(threadId)) break;
        stopped = job.stop(INTERRUPT_INTERVAL_MS);
      }
      // One that will not wake is harmless, and comes back when the range is free.
      if (stopped) close();
    };
    this.#cancels.add(cancel);
    return () => cancel(MAX_INTERRUPTS);
  }

  #startOne(): void {
    if (this.#starting || this.#started === MAX_HELPERS) return;
    this.#starting = true;
    this.#started++;
    const thread = new HelperThread(LINUX, HELPER_SYMBOLS);
    // An empty job tells when it has started. Until then, polling is quicker.
    thread.run([], (job) => {
      // If this one could not start, none will: `#starting` stays set.
      if (!job.done) return;
      this.#starting = false;
      this.#idle.push(thread);
    });
  }
}
