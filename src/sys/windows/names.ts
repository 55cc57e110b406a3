import { quietly } from "../../failures.ts";
import { failedWith, LACKING, succeeds } from "./errors.ts";
import type { Mutexes } from "./mutexes.ts";
import { asidePath, mutexName, nativePath } from "./paths.ts";
import {
  DELETE,
  ERROR,
  FILE_ATTRIBUTE_READONLY,
  FILE_FLAG_OPEN_REPARSE_POINT,
  FILE_READ_ATTRIBUTES,
  FILE_WRITE_ATTRIBUTES,
  type Handle,
  OPEN_EXISTING,
  type Win32,
  Win32Error,
} from "./win32.ts";

/** Virus scanners and indexers open files for a moment, without sharing them. */
const PASSING = [ERROR.SHARING_VIOLATION, ERROR.DELETE_PENDING];
/** This is also how a rename says that its target is open. */
const PASSING_IN_RENAME = [...PASSING, ERROR.ACCESS_DENIED];
const PAUSES_MS = [0, 1, 2, 4, 8, 16, 32, 64, 128, 256];
/** A swap is two renames. One that takes longer than this is not running. */
const SWAP_PATIENCE_MS = 5000;
/** What it takes to rename or remove a file. */
const NAME_ACCESS = DELETE | FILE_READ_ATTRIBUTES;

/**
 * Opening, renaming and removing, with POSIX's outcome even while a file is
 * open. Paths are absolute, and failures are thrown as `Win32Error`.
 *
 * NTFS can replace an open file in one step. Elsewhere that takes a swap: the
 * old file moves aside, and then the new one moves in. A mutex is held over
 * both, and nobody here believes that a name is missing without holding it.
 */
export class Names {
  readonly #win32: Win32;
  readonly #mutexes: Mutexes;

  constructor(win32: Win32, mutexes: Mutexes) {
    this.#win32 = win32;
    this.#mutexes = mutexes;
  }

  /** Gives `null` if the file is missing. */
  find(path: string, access: number, flags = 0): Handle | null {
    const open = (): Handle | null => this.#open(path, access, flags);
    return this.#persist(
      [ERROR.SHARING_VIOLATION],
      () => open() ?? this.#betweenSwaps(path, open),
    );
  }

  /** Runs `work` on an existing file, which is open only meanwhile. */
  using<T>(
    path: string,
    access: number,
    flags: number,
    work: (handle: Handle) => T,
  ): T {
    const handle = this.find(path, access, flags);
    if (handle === null) throw new Win32Error(ERROR.FILE_NOT_FOUND);
    try {
      return work(handle);
    } finally {
      quietly(() => this.#win32.close(handle));
    }
  }

  create(path: string, access: number, how: number, flags: number): Handle {
    return this.#persist(PASSING, () =>
      this.#betweenSwaps(
        path,
        () => this.#win32.open(nativePath(path), access, how, flags),
      ));
  }

  rename(from: string, to: string): void {
    const win32 = this.#win32, target = nativePath(to);
    this.#usingName(from, (source) =>
      this.#persist(PASSING_IN_RENAME, () => {
        if (succeeds(LACKING, () => win32.rename(source, target, "posix"))) {
          return;
        }
        this.#betweenSwaps(to, () => {
          const replace = (): void => win32.rename(source, target, "classic");
          if (!succeeds([ERROR.ACCESS_DENIED], replace)) this.#swap(source, to);
        });
      }));
  }

  renameNew(from: string, to: string): void {
    this.#usingName(
      from,
      (source) =>
        this.#persist(PASSING, () =>
          this.#betweenSwaps(
            to,
            () => this.#win32.rename(source, nativePath(to), "never"),
          )),
    );
  }

  remove(path: string): void {
    const win32 = this.#win32;
    this.#usingName(path, (file) => {
      // POSIX asks only for the right to change the directory.
      if (this.#isReadOnly(file)) {
        const writable = win32.attributes(file) & ~FILE_ATTRIBUTE_READONLY;
        this.using(
          path,
          FILE_WRITE_ATTRIBUTES,
          FILE_FLAG_OPEN_REPARSE_POINT,
          (handle) => win32.setAttributes(handle, writable),
        );
      }
      if (succeeds(LACKING, () => win32.delete(file, "posix"))) return;
      // Or else the name would stay taken until the last handle closes.
      quietly(() => win32.rename(file, asidePath(path), "never"));
      win32.delete(file, "classic");
    });
  }

  #swap(source: Handle, to: string): void {
    const win32 = this.#win32, target = nativePath(to);
    // A file that is missing now was refused for another reason.
    const old = this.#open(to, NAME_ACCESS, FILE_FLAG_OPEN_REPARSE_POINT);
    if (old === null) throw new Win32Error(ERROR.ACCESS_DENIED);
    try {
      if (win32.status(old).kind !== "file" || this.#isReadOnly(old)) {
        throw new Win32Error(ERROR.ACCESS_DENIED);
      }
      win32.rename(old, asidePath(to), "never");
      try {
        win32.rename(source, target, "never");
      } catch (error) {
        quietly(() => win32.rename(old, target, "never"));
        throw error;
      }
      // The new file is in place, so a name left over must not report failure.
      quietly(() => win32.delete(old, "classic"));
    } finally {
      quietly(() => win32.close(old));
    }
  }

  #isReadOnly(file: Handle): boolean {
    return (this.#win32.attributes(file) & FILE_ATTRIBUTE_READONLY) !== 0;
  }

  /** Opens the name itself, even if it is a link. */
  #usingName(path: string, work: (handle: Handle) => void): void {
    this.using(path, NAME_ACCESS, FILE_FLAG_OPEN_REPARSE_POINT, work);
  }

  #open(path: string, access: number, flags: number): Handle | null {
    try {
      return this.#win32.open(nativePath(path), access, OPEN_EXISTING, flags);
    } catch (error) {
      const missing = [ERROR.FILE_NOT_FOUND, ERROR.DELETE_PENDING];
      if (failedWith(error, missing)) return null;
      throw error;
    }
  }

  #betweenSwaps<T>(path: string, work: () => T): T {
    const name = mutexName("swap", path);
    const release = this.#mutexes.take(name, SWAP_PATIENCE_MS);
    try {
      return work();
    } finally {
      release?.();
    }
  }

  /** Tries again for half a second, while `work` fails with one of `numbers`. */
  #persist<T>(numbers: readonly number[], work: () => T): T {
    for (const pause of PAUSES_MS) {
      try {
        return work();
      } catch (error) {
        if (!failedWith(error, numbers)) throw error;
      }
      this.#win32.sleep(pause);
    }
    return work();
  }
}
