import { LOCAL_DISK } from "../local_disk.ts";
import type { FileSystem } from "../system.ts";
import { clock } from "../timers.ts";
import { type Mount, parseMounts } from "./mount_table.ts";
import { MAX_LINKS } from "../path_parts.ts";

/** What is known is trusted this long, or longer if it was costly to learn. */
const TRUST_MS = 1000, TRUST_PER_COST = 1000, MAX_TRUST_MS = 10_000;

export interface MountSources {
  /** The text of /proc/self/mountinfo; `null` if that cannot be read just now. */
  readTable(): string | null;
  /** `null` for anything but a symbolic link. */
  readLink(path: string): string | null;
  /** Gives `undefined` for a local disk. */
  describe(mount: Mount): FileSystem | undefined;
}

/** Where a walk along a path has got to. `path` has no links, and "" is the root. */
interface Waypoint {
  readonly path: string;
  readonly fileSystem: FileSystem;
}

/**
 * Tells which file system a path is on, from the mount table. `statfs` would ask
 * the server, which is the very thing that may stall.
 */
export class Mounts {
  readonly #sources: MountSources;
  #table: string | undefined;
  #expires = -Infinity;
  /** By device and options, so that each mount is described once. */
  readonly #described = new Map<string, FileSystem | undefined>();
  readonly #byDevice = new Map<string, FileSystem>();
  readonly #byPoint = new Map<string, FileSystem>();
  readonly #automounts = new Set<string>();
  #allLocal = true;
  readonly #waypoints = new Map<string, Waypoint>();

  constructor(sources: MountSources) {
    this.#sources = sources;
  }

  ofPath(absolute: string): FileSystem {
    if (clock() > this.#expires) this.#learn();
    return this.#allLocal ? LOCAL_DISK : this.#find(absolute, 0).fileSystem;
  }

  /** A device that is not known yet may be a mount made a moment ago. */
  ofDevice(device: string): FileSystem {
    if (!this.#byDevice.has(device)) this.#learn();
    // Subvolumes and the layers of an overlay have devices that are not listed.
    if (!this.#byDevice.has(device)) this.#byDevice.set(device, LOCAL_DISK);
    return this.#byDevice.get(device)!;
  }

  #learn(): void {
    const start = clock();
    const table = this.#sources.readTable();
    const cost = clock() - start;
    this.#expires = start +
      Math.min(Math.max(TRUST_MS, cost * TRUST_PER_COST), MAX_TRUST_MS);
    this.#waypoints.clear();
    if (table === null || table === this.#table) return;
    this.#table = table;
    this.#byDevice.clear();
    this.#byPoint.clear();
    this.#automounts.clear();
    this.#allLocal = true;
    for (const mount of parseMounts(table)) this.#add(mount);
  }

  #add(mount: Mount): void {
    const key = `${mount.device} ${mount.type} ${mount.options}`;
    const remote = this.#described.get(key) ?? this.#sources.describe(mount);
    if (remote) this.#described.set(key, remote);
    const point = mount.point === "/" ? "" : mount.point;
    this.#byDevice.set(mount.device, remote ?? LOCAL_DISK);
    this.#byPoint.set(point, remote ?? LOCAL_DISK);
    // systemd has one under /proc on nearly every machine.
    const automount = mount.type === "autofs" && !point.startsWith("/proc/");
    if (automount) this.#automounts.add(point);
    if (remote || automount) this.#allLocal = false;
  }

  #find(path: string, links: number): Waypoint {
    if (path === "") {
      return { path, fileSystem: this.#byPoint.get("") ?? LOCAL_DISK };
    }
    let waypoint = this.#waypoints.get(path);
    if (waypoint) return waypoint;
    const slash = path.lastIndexOf("/");
    const parent = this.#find(path.slice(0, slash), links);
    waypoint = this.#enter(parent, path.slice(slash + 1), links);
    this.#waypoints.set(path, waypoint);
    return waypoint;
  }

  #enter(parent: Waypoint, name: string, links: number): Waypoint {
    if (name === "" || name === ".") return parent;
    if (name === "..") {
      const slash = Math.max(parent.path.lastIndexOf("/"), 0);
      return this.#find(parent.path.slice(0, slash), links);
    }
    const path = `${parent.path}/${name}`;
    if (this.#automounts.has(path) || this.#automounts.has(parent.path)) {
      this.#mount(path);
    }
    const mounted = this.#byPoint.get(path);
    if (mounted) return { path, fileSystem: mounted };
    // A server is not asked for its links. Where one leads to a local disk, the
    // calls that suit the server are right there too.
    const mayLink = !parent.fileSystem.server && links < MAX_LINKS;
    const target = mayLink ? this.#sources.readLink(path) : null;
    if (target === null) return { path, fileSystem: parent.fileSystem };
    const next = target.startsWith("/") ? target : `${parent.path}/${target}`;
    return this.#find(next, links + 1);
  }

  /** What an automounter will put there is known only once it has done so. */
  #mount(path: string): void {
    if (this.#byPoint.get(path)?.server) return;
    this.#sources.readLink(`${path}/.`);
    if (this.#sources.readTable() !== this.#table) this.#learn();
  }
}
