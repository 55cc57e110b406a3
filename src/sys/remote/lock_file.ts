import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { basename } from "node:path";
import { hasCode } from "../../errors.ts";
import { orNull, type Steps } from "../../steps.ts";
import { foldName } from "../fold_name.ts";
import type { Call } from "../helper_thread.ts";
import { cString } from "../posix/libc.ts";
import type { Descriptor, FilePath, Status } from "../system.ts";
import { systemError } from "../system_error.ts";
import { warn } from "../warn.ts";
import { resultOf } from "./call_line.ts";
import type { Look } from "./lookups.ts";
import { beside, parentOf } from "../path_parts.ts";
import type { Parts, ShareFiles } from "./share_files.ts";

/** Past the note, since SMB would deny that to readers. Part of the protocol. */
const LOCKED_BYTE = { start: 1024, end: 1025 };
/** The hidden names of the new file and of the old one. Part of the protocol. */
const NOTE =
  /^(\.lockstream-[0-9a-f]{24}\.tmp) (\.lockstream-[0-9a-f]{24}\.old)\n$/;
/** A lock file that is gone once locked was given up, and the next may be free. */
const MAX_TRIES = 3;
const LOST =
  "the server has taken back its lock, so another may have changed the file; start again";

/** A hidden name that every process derives alike from `target`'s. */
export function companionOf(target: FilePath, extension: string): FilePath {
  const name = foldName(basename(target.absolute));
  const hash = createHash("sha256").update(name).digest("hex").slice(0, 24);
  return beside(target, `.lockstream-${hash}.${extension}`);
}

export function renameCall(from: FilePath, to: FilePath): Call {
  return ["rename", cString(from.absolute), cString(to.absolute)];
}

export function linkCall(from: FilePath, to: FilePath): Call {
  return ["link", cString(from.absolute), cString(to.absolute)];
}

export function unlinkCall({ absolute }: FilePath): Call {
  return ["unlink", cString(absolute)];
}

/**
 * Reserves a name among machines, which a lock on its directory cannot.
 *
 * Just before a replace, its holder notes in it the two files concerned. That
 * tells readers that a missing name is only vacant. It also lets the next holder
 * fill the vacancy that a dead one has left, and take the new file away from one
 * that has lost its lock, whose rename may still be on its way.
 */
export class LockFile {
  readonly #target: FilePath;
  readonly #name: FilePath;
  readonly #parts: Parts;
  readonly #files: ShareFiles;
  #file: Descriptor | undefined;
  /** The target's second name, while it has one. */
  #alias: FilePath | undefined;
  /** If so, the note and the old file must stay, for the next holder to put back. */
  #mayLeaveVacancy = false;

  constructor(target: FilePath, parts: Parts, files: ShareFiles) {
    this.#target = target;
    this.#name = companionOf(target, "lock");
    this.#parts = parts;
    this.#files = files;
  }

  *tryTake(): Steps<boolean> {
    let taken = false;
    try {
      for (let tries = 0; tries < MAX_TRIES; tries++) {
        const file = yield* this.#create();
        if (!file) return false;
        if (
          !(yield* this.#files.lock(file, "data", LOCKED_BYTE, "exclusive"))
        ) return false;
        const look = yield* this.#look();
        if (
          look?.status &&
          look.status.id === (yield* this.#parts.lookups.lastKnown(file))?.id
        ) {
          if (look.status.size > 0) yield* this.#recover(file);
          this.#shareWith(look.directory!, file);
          return taken = true;
        }
        this.#close();
      }
      return false;
    } finally {
      if (!taken) this.#close();
    }
  }

  /** Removes it first, or another might lock it and then lose it. */
  release(): void {
    const file = this.#file!;
    const proof = this.#files.proofOf(file, LOCKED_BYTE);
    if (proof && !this.#mayLeaveVacancy) {
      this.#parts.line.tell(
        ...proof,
        ["ftruncate", file.fd, 0],
        ...this.#alias ? [unlinkCall(this.#alias)] : [],
        unlinkCall(this.#name),
      );
    }
    this.#close();
  }

  /**
   * Gives the target a second name, if the server has links. NFS renames a file
   * that this machine has open to `.nfs…` before it renames over it, but does
   * not notice one that was opened by another name.
   */
  *alias(): Steps<FilePath | undefined> {
    const { line } = this.#parts, alias = companionOf(this.#target, "old");
    line.tell(unlinkCall(alias));
    this.#alias = alias;
    const { code } = yield* line.ask(linkCall(this.#target, alias));
    return this.#alias = code ? undefined : alias;
  }

  /** Makes the `moves` that put `staged` in place, and the old file at any `aside`. */
  *replace(
    staged: FilePath,
    aside: FilePath | undefined,
    moves: Call[],
  ): Steps<void> {
    const file = this.#file!, target = this.#target, { path } = target;
    const old = aside ?? companionOf(target, "old"), removal = unlinkCall(old);
    const note = Buffer.from(
      `${basename(staged.absolute)} ${basename(old.absolute)}\n`,
    );
    const { line } = this.#parts;
    const lost = (): Error => systemError("EIO", "rename", path, LOST);
    // A call that changes nothing lets the kernel notice a broken connection.
    yield* this.#parts.lookups.ofFile(file);
    const proof = this.#files.proofOf(file, LOCKED_BYTE);
    if (!proof) throw lost();
    // At one go, so that a synchronous call of this thread never meets the vacancy,
    // and a kill finds as little time as can be in which both files have names.
    const answer = yield* line.ask(
      ["pwrite", file.fd, note, note.length, 0],
      ...proof,
      ...moves,
      removal,
    );
    if (!answer.code || answer.failed === removal) {
      this.#alias = undefined;
      return;
    }
    this.#mayLeaveVacancy = true;
    const still = this.#files.proofOf(file, LOCKED_BYTE);
    if (!still || (yield* line.ask(...still)).code) {
      // The move aside may have come after the next holder. A link displaces nothing.
      if (aside) yield* line.ask(linkCall(aside, target), removal);
      throw lost();
    }
    const failure = systemError(answer.code, "rename", path);
    if (yield* this.#isMissing(target)) {
      if ((yield* line.ask(renameCall(old, target))).code) throw failure;
      this.#alias = undefined;
    }
    this.#mayLeaveVacancy = false;
    throw failure;
  }

  /** Whether the target may be missing only because it is being replaced. */
  *tellsOfVacancy(): Steps<boolean> {
    const look = yield* this.#look();
    if (!look) return true;
    if (!look.status?.size) return false;
    const file = yield* orNull(
      ["ENOENT", "ESTALE", "EBUSY", "EACCES"],
      this.#open(0),
    );
    if (!file) return false;
    try {
      if (yield* this.#files.findLock(file, "data", LOCKED_BYTE, "shared")) {
        return true;
      }
    } finally {
      this.#close();
    }
    // Its holder has died. To take it is to put things right, if this user may.
    if (yield* orNull(["EACCES", "EROFS"], this.tryTake())) this.release();
    return false;
  }

  /** Gives `null` if it changes hands too fast to be seen. */
  #look(): Steps<Look | null> {
    return orNull(["ESTALE"], this.#parts.lookups.look(this.#name));
  }

  *#open(flags: number): Steps<Descriptor> {
    const { path } = this.#name;
    const directory = yield* this.#parts.lookups.lastIdOf(parentOf(this.#name));
    const fd = yield* this.#files.open(
      this.#name,
      flags | this.#parts.flags.O_NOFOLLOW,
      0o644,
      !this.#files.isHere(directory),
    );
    return this.#file = { fd, path, read: true, write: true, append: false };
  }

  /** Gives `null` while another user has yet to share it, or SMB to remove it. */
  *#create(): Steps<Descriptor | null> {
    const { O_CREAT, O_RDWR } = fs.constants;
    for (let tries = 1;; tries++) {
      try {
        return yield* this.#open(O_CREAT | O_RDWR);
      } catch (error) {
        if (!hasCode(error, "EACCES", "EBUSY", "ENOENT", "ESTALE")) throw error;
        const look = yield* this.#look();
        if (!look || look.status) return null;
        if (look.directory && !hasCode(error, "EACCES")) return null;
        if (tries === MAX_TRIES) throw error;
      }
    }
  }

  /** Whoever may replace a file in the directory must be able to lock this one. */
  #shareWith({ mode, gid }: Status, { fd }: Descriptor): void {
    if (mode & 0o020) this.#parts.line.tell(["fchown", fd, -1, gid]);
    this.#parts.line.tell(["fchmod", fd, 0o644 | mode & 0o022]);
  }

  *#recover(file: Descriptor): Steps<void> {
    const { line } = this.#parts, target = this.#target;
    const bytes = new Uint8Array(LOCKED_BYTE.start);
    const count = yield* this.#files.read(file, bytes, 0);
    const names = NOTE.exec(Buffer.from(bytes.buffer, 0, count).toString());
    if (names) {
      const staged = beside(target, names[1]), old = beside(target, names[2]);
      // The old content is preferred, since the replace was never acknowledged.
      const hasOld = !(yield* this.#isMissing(old));
      if (hasOld) yield* line.ask(unlinkCall(staged));
      if (yield* this.#isMissing(target)) {
        const answer = yield* line.ask(
          renameCall(hasOld ? old : staged, target),
        );
        if (answer.code !== "ENOENT") {
          resultOf(answer, "rename", target.path);
          // Nothing tells a vacancy from a file that was deleted after the crash.
          warn(
            `"${target.path}" was missing after a replace that did not end, and has been put back. If it was deleted on purpose, delete it again.`,
          );
        }
      }
      line.tell(unlinkCall(staged));
      line.tell(unlinkCall(old));
    }
    yield* this.#files.truncate(file, 0);
  }

  *#isMissing(filePath: FilePath): Steps<boolean> {
    return (yield* this.#parts.lookups.look(filePath)).status === null;
  }

  #close(): void {
    const file = this.#file;
    if (!file) return;
    this.#file = undefined;
    // SMB may put off a close, and a child may have the descriptor until its exec.
    this.#files.unlock(file, "data", LOCKED_BYTE, null);
    this.#files.close(file);
  }
}
