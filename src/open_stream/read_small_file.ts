import { READ_ONLY } from "../file/open_locked.ts";
import { PIECE_SIZE } from "../io/pace.ts";
import { allocate, Reads, trim } from "../io/reads.ts";
import { isUnclaimed } from "../lock/descriptor_locks.ts";
import { isEmpty, WHOLE_FILE } from "../range.ts";
import { quietly } from "../failures.ts";
import { rangeToRead, type ReadablePlan } from "../stream/read_plan.ts";
import { system } from "../sys/current.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import { unless } from "../sys/node_calls.ts";
import type { Descriptor, FilePath } from "../sys/system.ts";

type Bytes = Uint8Array<ArrayBuffer>;

/** The descriptor queue may get round the first two, and a channel explains the last. */
const NOT_AT_ONCE = ["EMFILE", "ENFILE", "ENXIO"];

function readIfFree(
  filePath: FilePath,
  file: Descriptor,
  plan: ReadablePlan,
): Bytes | undefined {
  const sys = system(), { id, kind, size } = sys.fstat(file);
  const isSmall = kind === "file" && size > 0 && size <= PIECE_SIZE;
  if (!isSmall || fileSystemOf(file).server || !isUnclaimed(id)) return;
  if (sys.findLock(file, "gate", WHOLE_FILE, "exclusive")) return;
  if (!sys.lock(file, "data", plan.range, "shared")) return;
  try {
    const status = sys.stat(filePath);
    if (status?.id !== id || status.size !== size) return;
    const { start, end } = rangeToRead(plan, size);
    const bytes = allocate(Math.max(0, Math.min(end, size) - start));
    const count = new Reads(file).fillAtOnce(bytes, start);
    if (count !== undefined) return trim(bytes, count);
  } finally {
    // A child between fork and exec would keep the lock past the close.
    quietly(() => sys.unlock(file, "data", plan.range, null));
  }
}

/**
 * The commonest `readFile`: of a small, cached, local file that nobody holds or
 * waits for. It makes the same system calls as any other, but is over before
 * anything else runs, and so needs no channel. Gives `undefined` for the rest.
 */
export function readSmallFile(
  filePath: FilePath,
  plan: ReadablePlan,
): Bytes | undefined {
  if (!plan.lock || isEmpty(plan.range) || fileSystemOf(filePath).server) {
    return;
  }
  const sys = system();
  const file = unless(NOT_AT_ONCE, null, () => sys.open(filePath, READ_ONLY));
  if (!file) return;
  try {
    return readIfFree(filePath, file, plan);
  } finally {
    quietly(() => sys.close(file));
  }
}
