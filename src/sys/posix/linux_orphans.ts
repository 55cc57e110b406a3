import type { Job } from "../helper_thread.ts";
import { sharedHelper } from "../shared_helper.ts";
import type { Descriptor, FilePath, Status, System } from "../system.ts";
import { cString, type Libc } from "./libc.ts";
import { O_CLOEXEC } from "./linux_abi.ts";

/**
 * Whoever lets go of a deleted file last waits while the kernel frees it, for
 * about a quarter of a second a gibibyte. So before a call that could do that to
 * a large file, this takes a descriptor of it, which a helper closes afterwards.
 *
 * @module
 */

const LARGE = 32 * 2 ** 20;
/** Past so many, the caller waits after all, lest they fill the disk. */
const MAX_UNCLOSED = 4;
const O_PATH = 0o10000000, F_DUPFD_CLOEXEC = 1030;
const CLOSE = { close: { parameters: ["i32"], result: "i32" } } as const;

type Calls = Pick<System, "fstat" | "close" | "rename" | "remove">;

export function freeingInBackground(
  libc: Libc,
  calls: Calls,
  O_NOFOLLOW: number,
): Calls {
  const { fstat, close, rename, remove } = calls;
  const c = libc.load({
    ...CLOSE,
    open: { parameters: ["buffer", "i32"], result: "i32" },
    fcntl: { parameters: ["i32", "i32", "i64"], result: "i32" },
  });
  /** Spares the close of a small file that was only read one more call. */
  const seenLarge = new WeakSet<Descriptor>();
  const unclosed = new Map<Job, number>();

  function finish(job: Job): void {
    const fd = unclosed.get(job);
    if (fd === undefined) return;
    unclosed.delete(job);
    job.stop(Infinity);
    if (!job.done) c.close(fd);
  }

  function closeLater(fd: number): void {
    if (unclosed.size === MAX_UNCLOSED) finish(unclosed.keys().next().value!);
    const helper = sharedHelper("closes", libc.dialect, CLOSE);
    unclosed.set(helper.run([["close", fd]], finish), fd);
  }

  function isLargeOrphan(fd: number): boolean {
    try {
      const { size, links } = fstat({ fd } as Descriptor);
      return size >= LARGE && links === 0;
    } catch {
      return false;
    }
  }

  /** Runs a call that takes the name `filePath` from its file. */
  function unlinking({ absolute }: FilePath, call: () => void): void {
    const fd = c.open(cString(absolute), O_PATH | O_NOFOLLOW | O_CLOEXEC);
    try {
      call();
    } finally {
      if (fd >= 0 && isLargeOrphan(fd)) closeLater(fd);
      else if (fd >= 0) c.close(fd);
    }
  }

  return {
    fstat(file): Status {
      const status = fstat(file);
      if (status.size >= LARGE) seenLarge.add(file);
      return status;
    },

    close(file) {
      const isSlow = (file.write || seenLarge.has(file)) &&
        isLargeOrphan(file.fd);
      const spare = isSlow ? c.fcntl(file.fd, F_DUPFD_CLOEXEC, 3) : -1;
      try {
        close(file);
      } finally {
        if (spare >= 0) closeLater(spare);
      }
    },

    rename: (from, to) => unlinking(to, () => rename(from, to)),
    remove: (filePath) => unlinking(filePath, () => remove(filePath)),
  };
}
