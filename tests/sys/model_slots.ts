import { basename } from "node:path";

/** How many directory entries a name takes, at 13 characters to each. */
const entriesOf = (path: string) => Math.ceil(basename(path).length / 13);

/**
 * FAT's file ids, by the remarks on `BY_HANDLE_FILE_INFORMATION` and Microsoft's
 * fastfat sample: an id is the slot of the file's name in its directory.
 */
export class ModelSlots {
  readonly #byInode = new Map<string, number>();

  idOf(inode: string) {
    if (!this.#byInode.has(inode)) this.#takeFree(inode);
    return `slot ${this.#byInode.get(inode)}`;
  }

  renamed(inode: string, from: string, to: string) {
    if (entriesOf(from) !== entriesOf(to)) this.#takeFree(inode);
  }

  removed(inode: string) {
    this.#byInode.delete(inode);
  }

  #takeFree(inode: string) {
    const taken = new Set(this.#byInode.values());
    let slot = 0;
    while (taken.has(slot)) slot++;
    this.#byInode.set(inode, slot);
  }
}
