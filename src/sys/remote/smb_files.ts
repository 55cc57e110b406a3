import fs from "node:fs";
import type { LockInfo, LockMode, Range } from "../../range.ts";
import { runSync, type Steps } from "../../steps.ts";
import type { Call } from "../helper_thread.ts";
import type { Answer } from "../posix/libc.ts";
import { DENIALS, deniedError } from "../posix/locks.ts";
import { sharedBytes } from "../shared_bytes.ts";
import type { Area, Descriptor, KernelLock, Status } from "../system.ts";
import { systemError } from "../system_error.ts";
import { findEdges } from "../windows/edges.ts";
import { GONE } from "./lookups.ts";
import { lockCall, type Parts, ShareFiles, wasGranted } from "./share_files.ts";
import { closeDecoys, decoyCall, isStale } from "./smb_decoys.ts";
import type { Leases } from "./smb_leases.ts";
import { type Piece, SmbLocks } from "./smb_locks.ts";

const O_ACCMODE = 3;
/** Another's lock, a descriptor that only writes, or a file that has gone. */
const HIDDEN: readonly unknown[] = ["EACCES", "EBADF", ...GONE];
const LOST =
  "the connection to the server broke, and its lock with it; close the file and start again";
const LOCKED = "another holds a lock on these bytes, which SMB enforces";

interface OpenFile {
  readonly file: Descriptor;
  readonly locks: Record<Area, SmbLocks>;
  /** As it was last seen. */
  status?: Status;
  /** A refusal has been seen to have a holder behind it; and how many have not. */
  lockable?: boolean;
  denials: number;
  /** The count of reconnections when it was first locked. */
  lockedAt?: string;
}

/** The open files of an SMB mount, whose locks are those of Windows. */
export class SmbFiles extends ShareFiles {
  readonly #open = new Map<number, OpenFile>();
  readonly #leases: Leases;
  readonly #reconnections: () => string;

  /** `reconnections` gives a text that changes when locks may have been lost. */
  constructor(parts: Parts, leases: Leases, reconnections: () => string) {
    super(parts);
    this.#leases = leases;
    this.#reconnections = reconnections;
  }

  /** The kernel would append at its cached size. Finding the true one takes reads. */
  protected override choicesOf(flags: number): number[] {
    const { O_APPEND, O_RDWR, O_WRONLY } = fs.constants;
    const direct = flags & ~O_APPEND | this.parts.flags.O_DIRECT;
    return (flags & O_ACCMODE) === O_WRONLY
      ? [direct & ~O_ACCMODE | O_RDWR, direct]
      : [direct];
  }

  protected override ioError(
    code: string,
    syscall: string,
    file: Descriptor,
  ): Error {
    return code === "EACCES"
      ? systemError("EBUSY", syscall, file.path, LOCKED)
      : systemError(code, syscall, file.path);
  }

  protected override *openAs(
    name: Uint8Array,
    flags: number,
    mode: number,
  ): Steps<Answer> {
    const opening = this.line.askEach(decoyCall(name), [
      "open",
      name,
      flags,
      mode,
    ]);
    const { result: [decoy, answer], hasMoved } = yield* this.#leases.opening(
      name,
      opening,
    );
    closeDecoys(this.line, [decoy]);
    // Without a decoy there was no other handle, and so no false lease.
    const isUnrepaired = hasMoved && !decoy.code;
    if (!isStale(decoy) && !isStale(answer) && !isUnrepaired) return answer;
    if (!answer.code) this.line.tell(["close", answer.result]);
    return { result: -1, code: "ESTALE" };
  }

  override proofOf(file: Descriptor): Call[] | null {
    return this.#isLost(file) ? null : [];
  }

  override forget(file: Descriptor): void {
    this.#open.delete(file.fd);
    super.forget(file);
  }

  override *fstat(file: Descriptor): Steps<Status> {
    const open = this.#stateOf(file);
    // The kernel asks by name, and so knows nothing of a file that has moved.
    const status = open.status = (yield* this.lookups.ofFile(file)) ??
      open.status ?? (yield* super.fstat(file));
    return { ...status, size: yield* this.#trueSize(open, status) };
  }

  override *corrected(status: Status): Steps<Status> {
    const open = [...this.#open.values()].findLast((open) =>
      open.status?.id === status.id
    );
    return open
      ? { ...status, size: yield* this.#trueSize(open, status) }
      : status;
  }

  override *lock(
    file: Descriptor,
    area: Area,
    range: Range,
    mode: LockMode,
  ): Steps<boolean> {
    if (this.parts.localLocks) {
      return yield* super.lock(file, area, range, mode);
    }
    const open = this.#stateOf(file), locks = open.locks[area];
    const isFirst = area === "data" && locks.isEmpty;
    const pieces = locks.raise(range, mode);
    if (!pieces?.length) return pieces !== null;
    if (isFirst) open.lockedAt = this.#reconnections();
    const answer = yield* this.#leases.inOrder(
      this.#askFor(open, area, pieces),
    );
    if (!answer) return false;
    if (!answer.code) open.denials = 0;
    if (answer.code) {
      // Those before the one that was refused have been granted.
      for (const piece of locks.drop(pieces)) {
        if (piece !== pieces.at(-1)) super.unlock(file, area, piece, null);
      }
    } else if (isFirst && open.lockedAt !== this.#reconnections()) {
      // This very call may have brought the connection back, which loses nothing.
      for (const piece of locks.drop(pieces)) {
        super.unlock(file, area, piece, null);
      }
      return false;
    }
    if (answer.code !== "EACCES") return wasGranted(answer, file.path);
    return yield* this.#refuse(open, area, range, mode);
  }

  override unlock(
    file: Descriptor,
    area: Area,
    range: Range,
    to: "shared" | null,
  ): void {
    if (this.parts.localLocks) return super.unlock(file, area, range, to);
    if (to === "shared") return;
    for (const piece of this.#stateOf(file).locks[area].lower(range)) {
      super.unlock(file, area, piece, null);
    }
  }

  /** The kernel finds out by trying the lock, which the descriptor's own would refuse. */
  override *findLock(
    file: Descriptor,
    area: Area,
    range: Range,
    mode: LockMode,
  ): Steps<KernelLock | null> {
    for (const part of this.#stateOf(file).locks[area].unheld(range)) {
      const found = yield* super.findLock(file, area, part, mode);
      if (found) return found;
    }
    return null;
  }

  override locateLock(file: Descriptor, found: KernelLock): LockInfo | null {
    const edges = findEdges(
      found,
      found.mode,
      (range, mode) =>
        runSync(this.findLock(file, "data", range, mode)) !== null,
    );
    return edges && { ...edges, mode: found.mode };
  }

  override *read(
    file: Descriptor,
    into: Uint8Array,
    position: number,
  ): Steps<number> {
    const count = yield* super.read(file, into, position);
    this.#throwIfLost(file, "read");
    return count;
  }

  override *write(
    file: Descriptor,
    bytes: Uint8Array,
    position: number,
  ): Steps<number> {
    if (file.append) position = (yield* this.fstat(file)).size;
    yield* this.#confirmLocks(file, "write");
    const count = yield* super.write(file, bytes, position);
    this.#throwIfLost(file, "write");
    return count;
  }

  override *truncate(file: Descriptor, length: number): Steps<void> {
    yield* this.#confirmLocks(file, "ftruncate");
    yield* super.truncate(file, length);
  }

  #stateOf(file: Descriptor): OpenFile {
    const open = this.#open.get(file.fd) ??
      {
        file,
        denials: 0,
        locks: { data: new SmbLocks(), gate: new SmbLocks() },
      };
    this.#open.set(file.fd, open);
    return open;
  }

  /** Gives `null` if they were given up, or their file closed, during a wait. */
  *#askFor(open: OpenFile, area: Area, pieces: Piece[]): Steps<Answer | null> {
    const { file } = open, locks = open.locks[area];
    if (this.#open.get(file.fd) !== open || !locks.hasAll(pieces)) {
      locks.drop(pieces);
      return null;
    }
    return yield* this.line.ask(
      ...pieces.map((piece) => lockCall(file, area, piece, piece.mode)),
    );
  }

  /** `EACCES` is SMB's word for a busy lock, and AppArmor's for a denied one. */
  *#refuse(
    open: OpenFile,
    area: Area,
    range: Range,
    mode: LockMode,
  ): Steps<false> {
    const { file } = open;
    if (open.lockable || this.#open.get(file.fd) !== open) return false;
    if (yield* this.findLock(file, area, range, mode)) open.lockable = true;
    else if (++open.denials >= DENIALS) throw deniedError(file.path);
    return false;
  }

  /** The kernel reconnects at the next call, so one that changes nothing goes first. */
  *#confirmLocks(file: Descriptor, syscall: string): Steps<void> {
    if (this.#stateOf(file).locks.data.isEmpty) return;
    yield* this.lookups.ofFile(file);
    this.#throwIfLost(file, syscall);
  }

  /** It asks for the locks again by itself, and tells nobody of the lapse or a refusal. */
  #isLost(file: Descriptor): boolean {
    const open = this.#open.get(file.fd);
    return open !== undefined && !open.locks.data.isEmpty &&
      open.lockedAt !== this.#reconnections();
  }

  #throwIfLost(file: Descriptor, syscall: string): void {
    if (this.#isLost(file)) throw systemError("EIO", syscall, file.path, LOST);
  }

  /**
   * The kernel never lowers the size of a file that is open here for writing, and
   * asks by name, which fails once the file has moved. So this reads for the end.
   */
  *#trueSize(open: OpenFile, { size, kind }: Status): Steps<number> {
    let least = 0, most = Infinity, guess = size;
    while (kind === "file" && least < most) {
      if (this.#open.get(open.file.fd) !== open) return size;
      const at = Math.max(guess - 1, 0);
      const { result, code } = yield* this.line.ask([
        "pread",
        open.file.fd,
        sharedBytes(2),
        2,
        at,
      ]);
      if (HIDDEN.includes(code)) return Math.min(Math.max(size, least), most);
      if (code) {
        this.#throwIfLost(open.file, "fstat");
        throw systemError(code, "fstat", open.file.path);
      }
      if (result === 1) return at + 1;
      if (result === 0) most = at;
      else least = at + 2;
      guess = most === Infinity ? 2 * least : Math.ceil((least + most) / 2);
    }
    return kind === "file" ? most : size;
  }
}
