import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { basename } from "node:path";
import { orNull, type Steps } from "../../steps.ts";
import { beside } from "../path_parts.ts";
import { pause } from "../pause.ts";
import { flagsOf } from "../posix/descriptors.ts";
import { type Answer, cString } from "../posix/libc.ts";
import { O_CLOEXEC } from "../posix/linux_abi.ts";
import { byteOfName } from "../posix/locks.ts";
import type {
  Descriptor,
  FilePath,
  FileSystem,
  OpenRequest,
} from "../system.ts";
import { systemError } from "../system_error.ts";
import { resultOf } from "./call_line.ts";
import { linkCall, LockFile, renameCall, unlinkCall } from "./lock_file.ts";
import type { Look } from "./lookups.ts";
import {
  askForLock,
  lockCall,
  type Parts,
  type ShareFiles,
  wasGranted,
} from "./share_files.ts";

const VACANCY_POLL_MS = 5;
/** In a directory that never rests, so many looks cannot all have met a vacancy. */
const MAX_LOOKS = 8;
/** How often a name may change between the look at it and its use. */
const MAX_TRIES = 16;
const NO_LINKS: readonly unknown[] = [
  "EPERM",
  "EOPNOTSUPP",
  "ENOTSUP",
  "ENOSYS",
];

/** The calls on the names of a network mount. */
export class ShareNames {
  readonly #parts: Parts;
  readonly #files: ShareFiles;
  readonly #fileSystem: FileSystem;
  /** This thread's, by the name reserved. */
  readonly #lockFiles = new Map<string, LockFile>();

  constructor(parts: Parts, files: ShareFiles, fileSystem: FileSystem) {
    this.#parts = parts;
    this.#files = files;
    this.#fileSystem = fileSystem;
  }

  /** Finds a name missing only if no replace has left it vacant. */
  *look(name: FilePath): Steps<Look> {
    for (let looks = 1, before: bigint | undefined;; looks++) {
      const look = yield* this.#parts.lookups.look(name);
      const { filePath, status, directory } = look;
      if (status || !directory || this.#lockFiles.has(filePath.absolute)) {
        return look;
      }
      // Hidden files are never replaced.
      if (basename(filePath.absolute).startsWith(".lockstream-")) return look;
      // A replace may have ended before the look for its note, and another begun.
      if (directory.modified === before || looks === MAX_LOOKS) return look;
      before = directory.modified;
      if (
        yield* new LockFile(filePath, this.#parts, this.#files).tellsOfVacancy()
      ) {
        looks = 0, before = undefined;
        yield* pause(VACANCY_POLL_MS);
      }
    }
  }

  *open(name: FilePath, request: OpenRequest): Steps<Descriptor> {
    const { path } = name, { read, write, append, create } = request;
    for (let opens = 1;; opens++) {
      const look = yield* this.look(name);
      if (!look.status && create === "never") {
        throw systemError("ENOENT", "open", path);
      }
      if (look.status && create === "new") {
        throw systemError("EEXIST", "open", path);
      }
      // A file that was just there must not be made anew in a vacancy.
      const opening = look.status
        ? this.#openFound(look, { ...request, create: "never" })
        : this.#files.open(
          name,
          flagsOf(request),
          request.mode,
          !this.#files.isHere(look.directory?.id),
        );
      const mayRetry = look.directory && opens < MAX_TRIES;
      const fd = yield* orNull(mayRetry ? ["ENOENT", "ESTALE"] : [], opening);
      if (fd === null) continue;
      return { fd, path, read, write, append, fileSystem: this.#fileSystem };
    }
  }

  /** The directory's byte comes first: older versions on this machine take only that. */
  *reserve(filePath: FilePath): Steps<(() => void) | null> {
    const { line } = this.#parts;
    const byte = byteOfName(basename(filePath.absolute));
    const lockFile = new LockFile(filePath, this.#parts, this.#files);
    const directory = yield* this.#files.openDirectory(filePath);
    const leave = (): void => {
      line.tell(lockCall(directory, "data", byte, null));
      this.#files.close(directory);
    };
    let alone = false;
    try {
      const answer = yield* line.ask(
        lockCall(directory, "data", byte, "shared"),
      );
      alone = wasGranted(answer, filePath.path) &&
        !(yield* askForLock(line, directory, "data", byte, "exclusive")) &&
        (yield* lockFile.tryTake());
    } finally {
      if (!alone) leave();
    }
    if (!alone) return null;
    this.#lockFiles.set(filePath.absolute, lockFile);
    return () => {
      this.#lockFiles.delete(filePath.absolute);
      lockFile.release();
      leave();
    };
  }

  *rename(from: FilePath, to: FilePath): Steps<void> {
    const { line, lookups, renamesAside } = this.#parts;
    const lockFile = this.#lockFiles.get(to.absolute);
    // The kernel checks both names against its cache, which a replace has just filled.
    if (!lockFile) yield* lookups.look(from);
    const isTaken = (renamesAside || !lockFile) &&
      (yield* lookups.look(to)).status?.kind === "file";
    const aside = renamesAside && isTaken
      ? beside(to, `.lockstream-${randomBytes(12).toString("hex")}.old`)
      : undefined;
    const moves = [
      ...aside ? [renameCall(to, aside)] : [],
      renameCall(from, to),
    ];
    const id = yield* lookups.lastIdOf(from);
    try {
      if (lockFile) return yield* lockFile.replace(from, aside, moves);
      resultOf(yield* line.ask(...moves), "rename", to.path);
    } catch (error) {
      if (!(yield* this.#hasArrived(id, to))) {
        if (aside && !lockFile) yield* line.ask(renameCall(aside, to));
        throw error;
      }
    }
    if (aside) line.tell(unlinkCall(aside));
  }

  /** NFS has no rename that spares its target, and SMB asks only its cache. */
  *renameNew(from: FilePath, to: FilePath): Steps<void> {
    const { line, lookups } = this.#parts;
    const answer = yield* this.#link(from, to);
    if (
      !answer.code ||
      (yield* this.#hasArrived(yield* lookups.lastIdOf(from), to))
    ) {
      line.tell(unlinkCall(from));
      // Watchers wait for a rename or for a writer's close, and a link is neither.
      const flags = fs.constants.O_WRONLY | O_CLOEXEC;
      const opened = yield* line.ask(["open", cString(to.absolute), flags, 0]);
      return opened.code ? undefined : line.tell(["close", opened.result]);
    }
    // On a server without links, the reservation has to do.
    if (NO_LINKS.includes(answer.code) && this.#lockFiles.has(to.absolute)) {
      if (!(yield* lookups.look(to)).status) {
        return yield* this.rename(from, to);
      }
      throw systemError("EEXIST", "link", to.path);
    }
    resultOf(answer, "link", to.path);
  }

  /**
   * SMB's cache keeps a missing name taken while its last file is open here. A
   * rename would get past that, but also over a file that another has just made.
   */
  *#link(from: FilePath, to: FilePath): Steps<Answer> {
    const { line, lookups } = this.#parts;
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const answer = yield* line.ask(linkCall(from, to));
      if (answer.code !== "EEXIST") return answer;
      const { filePath, status } = yield* lookups.look(to);
      if (status || filePath !== to) return answer;
    }
    throw systemError("ESTALE", "link", to.path);
  }

  /** A server that dies before it answers is asked again, and refuses what it has done. */
  *#hasArrived(id: string | undefined, at: FilePath): Steps<boolean> {
    const { status } = yield* this.#parts.lookups.look(at);
    return status !== null && status.id === id;
  }

  *#openFound({ filePath, status }: Look, request: OpenRequest): Steps<number> {
    const flags = flagsOf(request);
    if (status!.kind !== "file" || !this.#files.isHere(status!.id)) {
      return yield* this.#files.open(filePath, flags, 0, true);
    }
    const lockFile = request.toBeReplaced && !this.#parts.renamesAside
      ? this.#lockFiles.get(filePath.absolute)
      : undefined;
    const alias = lockFile && (yield* lockFile.alias());
    return yield* this.#files.open(alias ?? filePath, flags, 0);
  }
}
