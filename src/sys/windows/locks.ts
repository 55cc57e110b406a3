import { cannot, UnsupportedError } from "../../errors.ts";
import { type LockMode, type Range, WHOLE_FILE } from "../../range.ts";
import type { Area, Descriptor, KernelLock } from "../system.ts";
import { findEdges } from "./edges.ts";
import { failedWith, LACKING, translate } from "./errors.ts";
import type { Guard } from "./guard.ts";
import { HeldLocks } from "./held_locks.ts";
import { spanOf } from "./lock_space.ts";
import type { Handle, Win32 } from "./win32.ts";

function locking<T>({ path }: Descriptor, run: () => T): T {
  try {
    return run();
  } catch (error) {
    const cause = translate(error, "fcntl", path);
    if (!failedWith(error, LACKING)) throw cause;
    throw new UnsupportedError(
      `${
        cannot("lock", path)
      }: its file system gives no byte-range locks; move the file to one that does`,
      { cause },
    );
  }
}

/** `LockFileEx` locks, in the terms of `System`. */
export class Locks {
  readonly #win32: Win32;
  readonly #guard: Guard;
  /** Only of handles that hold something: a borrowed one is never closed here. */
  readonly #held: Record<Area, Map<Handle, HeldLocks>> = {
    data: new Map(),
    gate: new Map(),
  };

  constructor(win32: Win32, guard: Guard) {
    this.#win32 = win32;
    this.#guard = guard;
  }

  lock(file: Descriptor, area: Area, range: Range, mode: LockMode): boolean {
    return this.#change(file, area, (held) =>
      held.raise(range, mode) ||
      this.#guard.betweenProbes(file.fd, area, () => held.raise(range, mode)));
  }

  unlock(
    file: Descriptor,
    area: Area,
    range: Range,
    to: "shared" | null,
  ): void {
    this.#change(file, area, (held) => held.lower(range, to));
  }

  /** Windows may take its time over locks that are left to a handle's close. */
  forget(file: Descriptor): void {
    for (const area of ["data", "gate"] as const) {
      try {
        this.unlock(file, area, WHOLE_FILE, null);
      } catch {
        this.#held[area].delete(file.fd);
      }
    }
  }

  /** Cannot see another's shared lock on bytes that the handle shares too. */
  find(
    file: Descriptor,
    area: Area,
    { start, end }: Range,
    mode: LockMode,
  ): KernelLock | null {
    const range = { start, end };
    const refuses = (range: Range, mode: LockMode): boolean =>
      (this.#held[area].get(file.fd)?.unheld(range) ?? [range])
        .some((part) => !this.#guard.isFree(file.fd, spanOf(area, part), mode));
    const probing = <T>(work: (foreign: boolean) => T): T =>
      locking(file, () => this.#guard.probing(file.fd, area, work));

    return probing((foreign) => {
      if (foreign && area === "gate" || !refuses(range, mode)) return null;
      const found = mode === "shared" || refuses(range, "shared")
        ? "exclusive"
        : "shared";
      // The edges cost up to hundreds of calls, and most callers never look.
      let known: Range | undefined;
      const edges = (): Range =>
        known ??= probing(() => findEdges(range, found, refuses)) ?? range;
      return {
        mode: found,
        foreign,
        get start() {
          return edges().start;
        },
        get end() {
          return edges().end;
        },
      };
    });
  }

  #change<T>(file: Descriptor, area: Area, work: (held: HeldLocks) => T): T {
    const { fd } = file, win32 = this.#win32;
    const held = this.#held[area].get(fd) ?? new HeldLocks({
      lock: (range, mode) => win32.lock(fd, spanOf(area, range), mode),
      unlock: (range) => win32.unlock(fd, spanOf(area, range)),
    });
    try {
      return locking(file, () => work(held));
    } finally {
      if (held.isEmpty) this.#held[area].delete(fd);
      else this.#held[area].set(fd, held);
    }
  }
}
