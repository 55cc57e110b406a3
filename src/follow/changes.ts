import fs from "node:fs";
import { basename, dirname } from "node:path";
import { fileSystemOf } from "../sys/file_system.ts";
import type { FilePath } from "../sys/system.ts";
import {
  clock,
  inNextTurn,
  startTimer,
  stopTimer,
  type Timer,
} from "../sys/timers.ts";

/** Events can be lost, and network file systems send none. */
const POLL_MS = 250;
/**
 * Bun drops an event that closely follows another, and a rotation takes several
 * steps. So looks come quickly after an event, each twice as late as the last.
 */
const SECOND_LOOK_MS = 5;
/** A directory with more events of other files between two looks is left alone. */
const MAX_OTHER_EVENTS = 16;
const LEFT_ALONE_MS = 10_000;

/**
 * Tells when a file may have changed. It watches the file itself, so that the
 * neighbours cost nothing, and its directory only while it is missing.
 */
export class Changes {
  readonly #pollMs: number;
  #watcher: fs.FSWatcher | undefined;
  /** The id of the file that is watched, or else the directory. */
  #watched: string | undefined;
  #otherEvents = 0;
  #busyUntil = -Infinity;
  #timer: Timer | undefined;
  #wake: (() => void) | undefined;
  #changed = false;
  #delay: number;

  constructor(pollMs: number = POLL_MS) {
    this.#pollMs = this.#delay = pollMs;
  }

  /**
   * `id` is that of the file, if it exists. Only while this is pending does
   * anything keep the process alive.
   */
  next(file: FilePath, id?: string): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#watch(file, id);
      if (this.#changed) this.#notify();
      else this.#timer = startTimer(() => this.#onTimer(), this.#delay);
    });
  }

  /** Something is expected soon that sends no event. */
  hurry(): void {
    this.#delay = SECOND_LOOK_MS;
  }

  close(): void {
    this.#unwatch();
    this.#notify();
  }

  #onTimer(): void {
    const delay = this.#delay * 2;
    this.#delay = delay < POLL_MS ? delay : this.#pollMs;
    this.#otherEvents = 0;
    this.#notify();
  }

  #onEvent(): void {
    this.hurry();
    this.#notify();
  }

  #onDirectoryEvent(file: FilePath, name: string | null): void {
    // The directory itself may have gone, and one made anew needs its own watch.
    const isItself = name === basename(dirname(file.absolute));
    if (isItself) this.#unwatch();
    if (isItself || !name || name === basename(file.absolute)) this.#onEvent();
    else if (++this.#otherEvents > MAX_OTHER_EVENTS) {
      this.#unwatch();
      this.#busyUntil = clock() + LEFT_ALONE_MS;
    }
  }

  #notify(): void {
    stopTimer(this.#timer);
    this.#changed = this.#wake === undefined;
    this.#wake?.();
    this.#wake = undefined;
  }

  #watch(file: FilePath, id: string | undefined): void {
    const path = id ? file.absolute : dirname(file.absolute);
    if ((id ?? path) === this.#watched) return;
    this.#unwatch();
    if (!id && clock() < this.#busyUntil) return;
    // A watch hears nothing from other machines, and to set it could block.
    if (fileSystemOf(file).server) return;
    try {
      if (!fs.existsSync(path)) return;
      this.#watcher = fs.watch(path, (_type, name) => {
        // On Deno, `unref` lasts only until the next event.
        inNextTurn(() => this.#watcher?.unref());
        if (id) this.#onEvent();
        else this.#onDirectoryEvent(file, name);
      });
    } catch {
      // Watches may have run out, or be forbidden. The poll remains.
      return;
    }
    this.#watcher.on("error", () => this.#watcher?.close()).unref();
    this.#watched = id ?? path;
    // Whatever happened before the watch began has sent no event.
    this.#changed = true;
  }

  #unwatch(): void {
    this.#watcher?.close();
    this.#watcher = this.#watched = undefined;
  }
}
