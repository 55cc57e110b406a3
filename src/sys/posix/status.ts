import fs from "node:fs";
import { constants } from "node:os";
import { cannot, UnsupportedError } from "../../errors.ts";
import { call } from "../node_calls.ts";
import { demandPermission } from "../runtime.ts";
import type { Descriptor, Status, System } from "../system.ts";
import { cString, type Libc } from "./libc.ts";

/**
 * `struct stat` comes from the C library, because Deno rounds times to
 * milliseconds and inode numbers to doubles. Two versions of a file, or two files
 * on an overlay, NFS or FUSE mount, would then be taken for one.
 *
 * @module
 */

/** Where a platform keeps the fields. All begin with `st_dev`, and `st_ino` at 8. */
export interface StatLayout {
  /** `st_dev` has 32 bits and `st_nlink` 16, not 64 and at least 32. */
  readonly narrow: boolean;
  readonly st_nlink: number;
  readonly st_mode: number;
  /** `st_gid` follows it. */
  readonly st_uid: number;
  readonly st_size: number;
  readonly st_mtim: number;
}

/** The C calls that fill a `struct stat`. */
export interface StatFunctions {
  readonly statLayout: StatLayout;
  fstat(fd: number, into: Uint8Array): number;
  stat(path: Uint8Array, into: Uint8Array): number;
}

/** What Apple's msdosfs gives as the inode number of every empty file. */
const EMPTY_ON_FAT = 999999999;

/** Room for the `struct stat` of any supported platform. */
const fields = new DataView(new ArrayBuffer(256));
const stat = new Uint8Array(fields.buffer);

const word = (at: number): number => fields.getUint32(at, true);
const inode = (): bigint => fields.getBigUint64(8, true);

export function kindOf(mode: number): Status["kind"] {
  const type = mode & fs.constants.S_IFMT;
  if (type === fs.constants.S_IFREG) return "file";
  return type === fs.constants.S_IFDIR ? "directory" : "other";
}

function decode(layout: StatLayout): Status {
  const device = word(0) + (layout.narrow ? 0 : word(4) * 2 ** 32);
  const mode = fields.getUint16(layout.st_mode, true);
  const number = word(12) === 0 ? word(8) : inode();
  const size = word(layout.st_size) + word(layout.st_size + 4) * 2 ** 32;
  return {
    id: `${device}:${number}`,
    kind: kindOf(mode),
    links: word(layout.st_nlink) % (layout.narrow ? 2 ** 16 : 2 ** 32),
    size,
    sharesId: number === EMPTY_ON_FAT && size === 0,
    mode: mode & 0o7777,
    uid: word(layout.st_uid),
    gid: word(layout.st_uid + 4),
    modified: fields.getBigInt64(layout.st_mtim, true) * 1_000_000_000n +
      fields.getBigInt64(layout.st_mtim + 8, true),
  };
}

/** A runtime may hand out numbers of its own, which would lock another file. */
export function checkReal(
  c: StatFunctions,
  { fd, path }: Pick<Descriptor, "fd" | "path">,
): void {
  const { ino } = call("fstat", path, () => fs.fstatSync(fd));
  if (c.fstat(fd, stat.fill(0)) === 0 && Number(inode()) === ino) return;
  throw new UnsupportedError(
    `${
      cannot("lock", path)
    }: the runtime gave no real descriptor for it; upgrade the runtime, or use a file on disk`,
  );
}

export function statusCalls(
  libc: Libc,
  c: StatFunctions,
): Pick<System, "fstat" | "stat"> {
  const { ENOENT } = constants.errno, MISSING = 1;
  /** A log asks about one name for each batch, and encoding it is slow. */
  let last = { absolute: "", name: cString("") };
  return {
    fstat({ fd, path }) {
      libc.call("fstat", path, () => c.fstat(fd, stat));
      return decode(c.statLayout);
    },

    stat({ path, absolute }) {
      demandPermission("read", absolute);
      if (absolute !== last.absolute) {
        last = { absolute, name: cString(absolute) };
      }
      const { name } = last;
      const result = libc.call("stat", path, () => {
        const result = c.stat(name, stat);
        return result < 0 && libc.errno === ENOENT ? MISSING : result;
      });
      return result === MISSING ? null : decode(c.statLayout);
    },
  };
}
