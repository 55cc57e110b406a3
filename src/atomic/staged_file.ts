import { hasCode } from "../errors.ts";
import { quietly } from "../failures.ts";
import type { Wait } from "../lock/wait.ts";
import { WHOLE_FILE } from "../range.ts";
import {
  addExitTask,
  type Exit,
  type ExitTask,
  removeExitTask,
} from "../sys/exit_tasks.ts";
import { Channel } from "../io/channel.ts";
import { system } from "../sys/current.ts";
import { creating, removeQuietly } from "../sys/file_path.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import type { Descriptor, FilePath } from "../sys/system.ts";
import { hiddenBeside } from "./fresh_name.ts";
import { copyMetadata, modeOutOfReach } from "./metadata.ts";
import { NameTaken, type Target } from "./target.ts";
import type { Steps } from "../steps.ts";
import { syscall } from "../sys/syscall.ts";

/** Until it has the old file's owner, no mode but this is surely no wider. */
export const PRIVATE_MODE = 0o600;

/** From this size on, the sync of the content dwarfs a second one. */
const LARGE = 2 ** 20;

export const CREATE_NEW = {
  read: true,
  write: true,
  append: false,
  create: "new",
} as const;

export interface Publishing {
  readonly durable: boolean;
  readonly wait: Wait;
}

function* move(from: FilePath, to: FilePath, replace: boolean): Steps<void> {
  try {
    yield* syscall(replace ? "rename" : "renameNew", from, to);
  } catch (error) {
    throw hasCode(error, "EEXIST") ? new NameTaken() : error;
  }
}

function* openBeside(
  filePath: FilePath,
  mode: number,
  old: Channel | undefined,
): Steps<{ file: Descriptor; hidden?: FilePath }> {
  const file = system().unnamed?.open(filePath, mode);
  if (file) return { file };
  const hidden = hiddenBeside(filePath);
  const request = { ...CREATE_NEW, mode, replaces: old?.file };
  return { file: yield* syscall("open", hidden, request), hidden };
}

/** New content in the target's directory, which nobody sees until published. */
export class StagedFile implements ExitTask {
  readonly channel: Channel;
  /** The name that it has for now, if any. */
  #hidden: FilePath | undefined;
  #synced = false;

  private constructor(channel: Channel, hidden: FilePath | undefined) {
    this.channel = channel;
    this.#hidden = hidden;
    addExitTask(this);
  }

  static *beside(
    filePath: FilePath,
    mode: number,
    old?: Channel,
  ): Steps<StagedFile> {
    const { file, hidden } = yield* creating(
      filePath,
      openBeside(filePath, mode, old),
    );
    try {
      return new StagedFile(
        yield* Channel.adopt(file, { durable: false }),
        hidden,
      );
    } catch (error) {
      if (hidden) removeQuietly(hidden);
      throw error;
    }
  }

  /** Like `old` from the start, where a mode cannot be changed afterwards. */
  static *like(filePath: FilePath, old: Channel): Steps<StagedFile> {
    const staged = yield* StagedFile.beside(filePath, PRIVATE_MODE, old);
    let mode: number | undefined;
    try {
      if (staged.#hidden) mode = yield* modeOutOfReach(old, staged.channel);
    } catch (error) {
      staged.discard();
      throw error;
    }
    if (mode === undefined) return staged;
    staged.discard();
    return yield* StagedFile.beside(filePath, mode, old);
  }

  /**
   * Call it after the last write. It shortens the time locked, and the time in
   * which a kill leaves a name behind. A file without one will be synced again.
   */
  *syncAhead(): Steps<void> {
    const { file } = this.channel;
    if (this.#hidden || (yield* syscall("fstat", file)).size >= LARGE) {
      yield* this.#sync();
    }
  }

  /** Throws `NameTaken` if the target was missing, and no longer is. */
  *publish(
    { filePath, old, commit }: Target,
    { durable, wait }: Publishing,
  ): Steps<void> {
    const { file, locks, server } = this.channel;
    // FAT on macOS gives all empty files one id, so that a waiter would not see
    // that one had replaced another. There is no need to.
    const same = old?.status.id === this.channel.status.id;
    if (same && (yield* syscall("fstat", file)).size === 0) return;
    if (durable && !this.#hidden) yield* this.syncAhead();
    if (old && (yield* copyMetadata(old.channel.file, file))) {
      this.#synced = false;
    }
    const hidden = this.#hidden ??= this.#link(filePath);
    if (durable) yield* this.#sync();
    // Until its name is on disk, nobody may build on the file: a power loss
    // would bring the old one back, and undo their synced writes.
    // Where locks are enforced, an exclusive one would fail every plain read.
    const mode = fileSystemOf(file).enforcesLocks ? "shared" : "exclusive";
    const claim = locks.claim("file", WHOLE_FILE, mode);
    try {
      // A server has made the name durable by the time that anyone sees it.
      if (durable && !server) yield* locks.take(claim, wait);
      wait.signal?.throwIfAborted();
      commit();
      yield* move(hidden, filePath, old !== null);
      this.#hidden = undefined;
      if (durable) yield* syscall("syncName", filePath);
    } finally {
      quietly(() => locks.release(claim));
    }
  }

  /** Closes it, and removes it unless it was published. Never throws. */
  discard(): void {
    removeExitTask(this);
    this.channel.discard();
    this.#removeHidden();
  }

  atExit({ certain }: Exit): void {
    if (certain) this.#removeHidden();
  }

  *#sync(): Steps<void> {
    if (!this.#synced) yield* syscall("sync", this.channel.file, "all");
    this.#synced = true;
  }

  /**
   * An unnamed file cannot be linked over another. Nor is it linked to a new
   * name, since watchers take only a rename for a finished file.
   */
  #link(filePath: FilePath): FilePath {
    const hidden = hiddenBeside(filePath);
    system().unnamed!.link(this.channel.file, hidden);
    // On disk it has no links, and so counts as deleted. Without a journal, a
    // sync of the directory does not change that.
    this.#synced = false;
    return hidden;
  }

  #removeHidden(): void {
    const hidden = this.#hidden;
    if (hidden) removeQuietly(hidden);
  }
}
