import { cannot, hasCode, UnsupportedError } from "../errors.ts";
import { quietly } from "../failures.ts";
import type { LockMode } from "../range.ts";
import type { Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { foldName } from "../sys/fold_name.ts";
import { syscall } from "../sys/syscall.ts";
import type {
  Descriptor,
  FilePath,
  OpenRequest,
  Status,
} from "../sys/system.ts";
import { wholeLocksOf } from "../sys/whole_locks.ts";
import { READ_ONLY } from "./open_locked.ts";
import { blameDirectory } from "../sys/system_error.ts";

/** How a directory, a read-only file and a running program refuse a writer. */
const NOT_WRITABLE = ["EISDIR", "EACCES", "EPERM", "EROFS", "ETXTBSY", "EBUSY"];

function* openExisting(filePath: FilePath, mode: LockMode): Steps<Descriptor> {
  try {
    if (mode === "exclusive") {
      const request = { ...READ_ONLY, read: false, write: true };
      return yield* syscall("open", filePath, request);
    }
  } catch (error) {
    if (!hasCode(error, ...NOT_WRITABLE)) throw error;
  }
  return yield* syscall("open", filePath, READ_ONLY);
}

/** Creates only what is missing: in /tmp, Linux refuses to "create" another user's file. */
function* openOrCreate(
  filePath: FilePath,
  mode: LockMode,
  exists: boolean,
): Steps<Descriptor> {
  const creating: OpenRequest = {
    read: mode === "shared",
    write: true,
    append: false,
    create: "ifMissing",
    mode: 0o666,
  };
  try {
    if (exists) return yield* openExisting(filePath, mode);
  } catch (error) {
    if (!hasCode(error, "ENOENT", "ESTALE")) throw error;
  }
  try {
    return yield* syscall("open", filePath, creating);
  } catch (error) {
    // Another user may have made it meanwhile.
    if (!(yield* syscall("stat", filePath))) {
      throw blameDirectory(error, filePath.path);
    }
    return yield* openExisting(filePath, mode);
  }
}

function notLockable(path: string): Error {
  return new UnsupportedError(
    `${
      cannot("lock", path)
    }: it is neither a regular file nor a directory; lock a file that stands for it`,
  );
}

const inUse = new Map<string, LockDescriptor>();

/** Lock files are empty, and some file systems give all those one id. */
export function identityOf(filePath: FilePath, status: Status): string {
  return status.sharesId ? foldName(filePath.absolute) : status.id;
}

function keyOf({ path }: FilePath, id: string, mode: LockMode): string {
  return `${id} ${mode} ${path}`;
}

/**
 * A file or directory that is open only to be locked. A thread's holders and
 * waiters share one, so that a long queue does not use up the descriptors.
 */
export class LockDescriptor {
  readonly id: string;
  /** For locking: whatever access it lacks, `locks` or the platform makes up for. */
  readonly file: Descriptor;
  readonly #opened: Descriptor;
  readonly #key: string;
  #users = 1;

  private constructor(
    opened: Descriptor,
    locks: Descriptor["locks"],
    id: string,
    key: string,
  ) {
    this.id = id;
    this.file = { ...opened, write: true, locks };
    this.#opened = opened;
    this.#key = key;
    inUse.set(key, this);
  }

  static *join(filePath: FilePath, mode: LockMode): Steps<LockDescriptor> {
    const status = yield* syscall("stat", filePath);
    if (status?.kind === "other") throw notLockable(filePath.path);
    const known = status &&
      inUse.get(keyOf(filePath, identityOf(filePath, status), mode));
    if (known) {
      known.#users++;
      return known;
    }
    const file = yield* openOrCreate(filePath, mode, status !== null);
    try {
      const opened = yield* syscall("fstat", file);
      const id = identityOf(filePath, opened);
      const locks = wholeLocksOf(filePath, file, opened.kind, mode);
      return new LockDescriptor(file, locks, id, keyOf(filePath, id, mode));
    } catch (error) {
      quietly(() => system().close(file));
      throw error;
    }
  }

  leave(): void {
    if (--this.#users > 0) return;
    // Where opening takes time, two may have been opened at once.
    if (inUse.get(this.#key) === this) inUse.delete(this.#key);
    this.file.locks?.close?.();
    system().close(this.#opened);
  }
}
