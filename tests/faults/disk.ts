import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Nothing reaches the disk unasked, and a rename flushes no data as a favour. */
const UNFORGIVING = "loop,commit=600,noauto_da_alloc";

function run(command: string, ...args: string[]) {
  execFileSync(command, args, { stdio: ["ignore", "ignore", "pipe"] });
}

/** A small file system of its own, unmounted at the end of its `using` scope. */
export class Disk {
  readonly #home = fs.realpathSync(
    fs.mkdtempSync(join(tmpdir(), "lockstream-disk-")),
  );
  readonly #image = join(this.#home, "image");
  readonly root = join(this.#home, "mount");
  #mounted = false;

  /** 16 MiB. */
  static ext4() {
    return new Disk((disk) => {
      fs.writeFileSync(disk.#image, "");
      fs.truncateSync(disk.#image, 16 * 2 ** 20);
      run("mkfs.ext4", "-q", disk.#image);
      disk.#mount("-o", UNFORGIVING, disk.#image);
      fs.rmdirSync(disk.file("lost+found"));
      run("sync", "--file-system", disk.root);
    });
  }

  /** 1 MiB. */
  static tmpfs() {
    return new Disk((disk) =>
      disk.#mount("-t", "tmpfs", "-o", "size=1m", "tmpfs")
    );
  }

  /**
   * An overlay that starts with `files`. It marks their layer in the top bit of
   * their inode numbers, which are otherwise small and consecutive.
   */
  static overlay(files: Record<string, string>) {
    return new Disk((disk) => {
      using lower = Disk.tmpfs();
      using upper = Disk.tmpfs();
      for (const name in files) lower.file(name, files[name]);
      const [data, work] = [upper.file("data"), upper.file("work")];
      for (const directory of [data, work]) fs.mkdirSync(directory);
      const layers = `lowerdir=${lower.root},upperdir=${data},workdir=${work}`;
      disk.#mount("-t", "overlay", "-o", `${layers},xino=on`, "overlay");
    });
  }

  private constructor(prepare: (disk: Disk) => void) {
    try {
      fs.mkdirSync(this.root);
      prepare(this);
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
  }

  /** The path of a file on it, which is created and synced if `content` is given. */
  file(name = "file", content?: string) {
    const path = join(this.root, name);
    if (content === undefined) return path;
    fs.writeFileSync(path, content);
    run("sync", "--file-system", path);
    return path;
  }

  names() {
    return fs.readdirSync(this.root).sort();
  }

  /** Takes every free block. */
  fill() {
    // It fails, and keeps what it got.
    spawnSync("fallocate", ["--length", "1G", this.file("filler")]);
  }

  /** Drops all that is not on disk. From then on, writes and syncs give EIO. */
  cutPower() {
    // If nothing were mounted here, the shutdown would hit the machine's own disk.
    run("mountpoint", "-q", this.root);
    run("xfs_io", "-x", "-c", "shutdown", this.root);
  }

  reboot() {
    run("umount", this.root);
    this.#mounted = false;
    this.#mount("-o", UNFORGIVING, this.#image);
  }

  /** This process's descriptors on it. With none, it holds no lock there either. */
  descriptors() {
    return fs.readdirSync("/proc/self/fd").flatMap((fd) => {
      try {
        return fs.readlinkSync(`/proc/self/fd/${fd}`);
      } catch {
        // The one that listed the directory is gone.
        return [];
      }
    }).filter((path) => path.startsWith(this.root));
  }

  [Symbol.dispose]() {
    // Lazily, so that a descriptor which a failed test leaked cannot prevent it.
    if (this.#mounted) run("umount", "--lazy", this.root);
    fs.rmSync(this.#home, { recursive: true });
  }

  #mount(...args: string[]) {
    run("mount", ...args, this.root);
    this.#mounted = true;
  }
}
