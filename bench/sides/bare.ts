// System calls with none of the module's own work around them.
import { createFfi } from "../../src/sys/ffi.ts";
import { Flock } from "../../src/sys/posix/flock.ts";
import { Libc } from "../../src/sys/posix/libc.ts";
import { LINUX } from "../../src/sys/posix/linux_abi.ts";
import type { LockMode, Range } from "../../src/range.ts";

export const libc: Libc = new Libc(createFfi(), LINUX);
export const { F_OFD_SETLK } = LINUX;

/** The arguments of `fcntl` that lock `range`, and that unlock it. */
export function requestsFor(range: Range, mode: LockMode): Uint8Array[] {
  return [mode, null].map((to) =>
    new Flock(LINUX.flock).encode("data", range, to)
  );
}
