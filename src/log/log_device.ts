import process from "node:process";
import { cannot, hasCode, LockTimeoutError } from "../errors.ts";
import { quietly } from "../failures.ts";
import { Durability } from "../io/durability.ts";
import { backoff, type Wait } from "../lock/wait.ts";
import { WHOLE_FILE } from "../range.ts";
import type { Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { pause } from "../sys/pause.ts";
import { clock } from "../sys/timers.ts";
import { type Batch, NEWLINE } from "./batch.ts";
import { type Device, type OpenDevice, openDevice } from "./open_device.ts";
import { INTERRUPTED, type Outlet } from "./outlet.ts";

/** A pipe keeps a write of this size whole, even among programs that take no lock. */
const PIPE_BUF = process.platform === "linux" ? 4096 : 512;

/** The ids of the devices that this thread has locked for the whole process. */
const lockedHere = new Set<string>();

/** Gives the function that unlocks, or `null` if another writer is at work. */
function tryLock({ file, status, borrowed }: OpenDevice): (() => void) | null {
  const sys = system(), { pipes } = sys;
  if (!borrowed) {
    try {
      if (!sys.lock(file, "data", WHOLE_FILE, "exclusive")) return null;
      return () => sys.unlock(file, "data", WHOLE_FILE, null);
    } catch {
      // Only Linux locks a pipe.
      return () => {};
    }
  }
  // The processes that share a description would share its own locks too.
  if (lockedHere.has(status.id) || !pipes!.lockForProcess(file)) return null;
  lockedHere.add(status.id);
  return () => {
    lockedHere.delete(status.id);
    pipes!.unlockForProcess(file);
  };
}

/** A pipe, a device or an inherited descriptor. It has no end to lock, and no rotation. */
export class LogDevice implements Outlet {
  readonly isBusy = false;
  readonly #device: Device;
  readonly #durable: boolean;
  #open: OpenDevice | undefined;
  /** Only a file has something to sync. */
  #durability: Durability | undefined;
  /** Something has been written that no sync has been asked for. */
  #unsynced = false;
  #unlock: (() => void) | undefined;
  #isMidRecord = false;
  #lastProgress = -Infinity;
  #interruptions = 0;

  constructor(device: Device, durable: boolean) {
    this.#device = device;
    this.#durable = durable;
    try {
      this.#connect();
    } catch (error) {
      // The reader of a named pipe may start after its writer.
      if (!hasCode(error, "ENXIO")) throw error;
    }
  }

  get holdsLock(): boolean {
    return this.#unlock !== undefined;
  }

  *put(batch: Batch, wait: Wait): Steps<void> {
    const mark = this.#interruptions, start = clock();
    while (!this.#writeSome(batch)) {
      wait.signal?.throwIfAborted();
      const now = clock();
      // An exit has one limit for all its attempts, which spares a reader who reads.
      const isStuck = now - this.#lastProgress >= wait.timeout;
      if (wait.remaining(now) <= 0 && isStuck) throw this.#timeoutError(wait);
      yield* pause(backoff(now - start, 1));
      if (mark !== this.#interruptions) throw INTERRUPTED;
    }
  }

  /** Nothing that is in a pipe can be taken back, so a torn record keeps its lock. */
  interrupt(): void {
    this.#interruptions++;
  }

  letGo(): void {
    this.interrupt();
    this.#release();
  }

  async sync(): Promise<void> {
    this.#unsynced = false;
    await this.#durability?.sync();
  }

  syncSync(): void {
    this.#durability?.syncSync();
  }

  async close(): Promise<void> {
    try {
      this.#passFailedSync();
      if (this.#durable) await this.sync();
    } finally {
      this.#disconnect();
    }
  }

  #connect(): OpenDevice {
    const open = this.#open = openDevice(this.#device);
    if (open.status.kind === "file") {
      this.#durability = new Durability(open.file, undefined);
    }
    return open;
  }

  /**
   * The records that waited for it have been rejected. Later ones are synced
   * afresh, as in a file that is opened anew, which this one cannot be.
   */
  #passFailedSync(): void {
    if (!this.#durability?.failure || this.#unsynced) return;
    this.#durability = new Durability(this.#open!.file, undefined);
  }

  #release(): void {
    const unlock = this.#unlock;
    this.#unlock = undefined;
    unlock?.();
  }

  #disconnect(): void {
    const open = this.#open;
    quietly(() => this.#release());
    this.#open = undefined;
    this.#isMidRecord = false;
    if (open && !open.borrowed) system().close(open.file);
  }

  /** Writes what it can without a wait. Says whether that was anything. */
  #writeSome(batch: Batch): boolean {
    const open = this.#open ?? this.#connect();
    // A file takes each write whole, whatever its size.
    const isFile = open.status.kind === "file";
    const mayMix = !isFile && !this.#device.isNull;
    if (mayMix && !(this.#unlock ??= tryLock(open) ?? undefined)) return false;
    let wrote = false;
    try {
      if (batch.isTorn && !this.#isMidRecord) batch.restartRecord();
      // A record that was given up would swallow the next.
      if (!batch.isTorn && this.#isMidRecord) {
        if (this.#write(open, Uint8Array.of(NEWLINE)) === 0) return false;
      }
      while (batch.recordsLeft > 0) {
        const count = this.#write(
          open,
          batch.next(mayMix ? PIPE_BUF : Infinity),
        );
        if (count === 0) return wrote;
        batch.advance(count);
        this.#isMidRecord = batch.isTorn;
        wrote = true;
      }
      return true;
    } catch (error) {
      // A named pipe may get another reader.
      const mayReturn = this.#device.inherited === undefined;
      if (!mayReturn || !hasCode(error, "EPIPE")) throw error;
      this.#disconnect();
      return false;
    } finally {
      if (!batch.isTorn) this.#release();
    }
  }

  /** Gives 0 if there is no room. */
  #write({ file }: OpenDevice, bytes: Uint8Array): number {
    // An inherited descriptor may be one that blocks.
    if (system().pipes?.hasRoom(file) === false) return 0;
    this.#passFailedSync();
    try {
      const count = system().write(file, bytes, 0);
      this.#unsynced = true;
      this.#durability?.markDirty();
      if (count === 0) return 0;
      this.#lastProgress = clock();
      this.#isMidRecord = false;
      return count;
    } catch (error) {
      if (hasCode(error, "EAGAIN")) return 0;
      throw error;
    }
  }

  #timeoutError({ timeout }: Wait): LockTimeoutError {
    const { path } = this.#device.filePath;
    return new LockTimeoutError(
      `${
        cannot("write", path)
      }: it has taken nothing for ${timeout} ms; see to its reader, or raise the timeout`,
      path,
    );
  }
}
