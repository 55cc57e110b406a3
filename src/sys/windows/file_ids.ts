import type { Status } from "../system.ts";
import type { FileStatus, Handle, Win32 } from "./win32.ts";

interface OpenFile {
  readonly handle: Handle;
  readonly id: string;
  /** The id that Windows last gave for it. */
  slot: string;
}

/**
 * Makes ids last for as long as a file is open, as inodes do.
 *
 * On FAT an id is only the slot of the file's name in its directory. A rename
 * can move an open file to another slot and leave the old one to the file that
 * replaces it, which would then pass for the file that is locked.
 */
export class FileIds {
  readonly #win32: Win32;
  /** Only those on FAT. */
  readonly #open = new Map<Handle, OpenFile>();

  constructor(win32: Win32) {
    this.#win32 = win32;
  }

  /** With `handle`, the file keeps the id that it gets here until `forget`. */
  identify(status: FileStatus, handle?: Handle): Status {
    if (!status.onFat) return status;
    const slot = status.id;
    if (handle === undefined) return { ...status, id: this.#idAt(slot) };
    const id = this.#open.get(handle)?.id ?? this.#idAt(slot);
    this.#open.set(handle, { handle, id, slot });
    return { ...status, id };
  }

  forget(handle: Handle): void {
    this.#open.delete(handle);
  }

  #idAt(slot: string): string {
    const files = [...this.#open.values()];
    const isThere = (file: OpenFile): boolean => this.#locate(file) === slot;
    // Files seldom move, so the first search mostly spares the calls of the second.
    const found = files.find((file) => file.slot === slot && isThere(file)) ??
      files.find(isThere);
    if (found) return found.id;
    let id = slot;
    while (files.some((file) => file.id === id)) id += "+";
    return id;
  }

  #locate(file: OpenFile): string | undefined {
    try {
      return file.slot = this.#win32.status(file.handle).id;
    } catch {
      // Its drive may have been pulled out, which must not fail other files.
      return undefined;
    }
  }
}
