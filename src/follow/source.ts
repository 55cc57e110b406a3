import { cannot, closedError, UnsupportedError } from "../errors.ts";
import { quietly } from "../failures.ts";
import { READ_ONLY } from "../file/open_locked.ts";
import { allocate, Reads, trim } from "../io/reads.ts";
import { either, orNull, type Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { syscall } from "../sys/syscall.ts";
import type { Descriptor, FilePath, Status } from "../sys/system.ts";
import { systemError } from "../sys/system_error.ts";

export type Bytes = Uint8Array<ArrayBuffer>;

/** The content of an open file. Reading takes no lock, so it stalls no writer. */
export interface Source {
  /** As it was when opened. */
  readonly status: Status;
  /** As it is now. The size is `Infinity` until the end of a gzip has been met. */
  inspect(): Steps<Status>;
  /** Gives fewer bytes only at the end. It may use `memory`, of that length. */
  read(position: number, length: number, memory?: Bytes): Steps<Uint8Array>;
  /** Whether someone holds the lock that an append past `position` takes. */
  isBeingWritten(position: number): Steps<boolean>;
  close(): void;
}

class PlainSource implements Source {
  status!: Status;
  readonly #file: Descriptor;
  readonly #reads: Reads;
  readonly #open: Set<Source>;
  #calls = 0;

  constructor(file: Descriptor, open: Set<Source>) {
    this.#file = file;
    this.#reads = new Reads(file);
    this.#open = open.add(this);
  }

  inspect(): Steps<Status> {
    return this.#use(syscall("fstat", this.#file));
  }

  *read(position: number, length: number, memory?: Bytes): Steps<Uint8Array> {
    const bytes = memory ?? allocate(length);
    let filled = 0;
    // Unpaced, so that a follower knows its file before the call returns.
    for (let count = -1; count !== 0 && filled < length; filled += count) {
      const rest = bytes.subarray(filled), at = position + filled;
      count = yield* this.#use(either(
        () => system().read(this.#file, rest, at),
        () => this.#reads.some(rest, at),
      ));
    }
    return trim(bytes, filled);
  }

  *isBeingWritten(position: number): Steps<boolean> {
    const rest = { start: position, end: Infinity };
    const search = syscall("findLock", this.#file, "data", rest, "shared");
    return (yield* orNull(["ERR_UNSUPPORTED"], this.#use(search))) !==
      null;
  }

  close(): void {
    if (this.#open.delete(this)) this.#closeIfUnused();
  }

  /** A call on another thread must not find its descriptor closed, or reused. */
  *#use<T>(call: Steps<T>): Steps<T> {
    if (!this.#open.has(this)) throw closedError("follow", this.#file.path);
    this.#calls++;
    try {
      return yield* call;
    } finally {
      this.#calls--;
      this.#closeIfUnused();
    }
  }

  #closeIfUnused(): void {
    if (this.#calls > 0 || this.#open.has(this)) return;
    quietly(() => system().close(this.#file));
  }
}

/** Opens the files of one follower, so that its end closes all of them. */
export class Sources {
  readonly #open = new Set<Source>();
  #closed = false;

  /** Gives `null` if nothing is there. */
  *open(filePath: FilePath): Steps<Source | null> {
    const opening = syscall("open", filePath, READ_ONLY);
    const file = yield* orNull(["ENOENT", "ESTALE"], opening);
    if (!file) return null;
    const source = new PlainSource(file, this.#open);
    try {
      if (this.#closed) throw closedError("follow", filePath.path);
      const { kind } = source.status = yield* source.inspect();
      if (kind === "file") return source;
      throw kind === "directory"
        ? systemError("EISDIR", "open", filePath.path)
        : new UnsupportedError(
          `${
            cannot("follow", filePath.path)
          }: it is not a regular file; read a pipe or device as a stream`,
        );
    } catch (error) {
      source.close();
      throw error;
    }
  }

  close(): void {
    this.#closed = true;
    for (const source of this.#open) source.close();
  }
}
