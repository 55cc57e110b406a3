import { Buffer } from "node:buffer";
import { cString, type Libc } from "../posix/libc.ts";
import { O_CLOEXEC, OPEN_FLAGS, SYSCALLS } from "../posix/linux_abi.ts";
import type { FileSystem } from "../system.ts";
import { CallLine } from "./call_line.ts";
import { Lookups } from "./lookups.ts";
import type { Mount } from "./mount_table.ts";
import type { MountSources } from "./mounts.ts";
import { NfsFiles } from "./nfs_files.ts";
import { Share } from "./share.ts";
import { SmbFiles } from "./smb_files.ts";
import { Leases } from "./smb_leases.ts";
import { SmbLookups } from "./smb_lookups.ts";
import { PATH_MAX } from "../path_parts.ts";

const NFS_TYPES = ["nfs", "nfs4"], SMB_TYPES = ["cifs", "smb3"];
/** The options that keep byte-range locks from the server. */
const LOCAL_LOCKS = ["nolock", "local_lock=all", "local_lock=posix", "nobrl"];
/** With these, the server keeps a file's locks while its client reconnects. */
const LASTING_HANDLES = ["persistenthandles", "resilienthandles"];

/** What Linux tells of its mounts. Through the C library, as Deno guards /proc. */
export function mountSources(
  libc: Libc,
  arch: "x64" | "arm64",
  O_DIRECT: number = OPEN_FLAGS[arch].O_DIRECT,
): MountSources {
  const c = libc.load({
    open: { parameters: ["buffer", "i32"], result: "i32" },
    read: { parameters: ["i32", "buffer", "u64"], result: "i32" },
    close: { parameters: ["i32"], result: "i32" },
    readlink: { parameters: ["buffer", "buffer", "u64"], result: "i32" },
  });
  const bytes = Buffer.alloc(PATH_MAX);

  /** Gives `null` if it cannot be opened. */
  function readText(path: string): string | null {
    const fd = c.open(cString(path), O_CLOEXEC);
    if (fd < 0) return null;
    const pieces: Buffer[] = [];
    for (let count; (count = c.read(fd, bytes, bytes.length)) > 0;) {
      pieces.push(Buffer.from(bytes.subarray(0, count)));
    }
    c.close(fd);
    return Buffer.concat(pieces).toString();
  }

  /** Gives what the kernel has counted, or had last, for all SMB mounts together. */
  function smbCount(pattern: RegExp): () => string {
    let count = "";
    return () =>
      count = readText("/proc/fs/cifs/Stats")?.match(pattern)?.join() ?? count;
  }
  const reconnections = smbCount(/\d+ session \d+ share/);
  const leaseBreaks = smbCount(/OplockBreaks: \d+/g);

  function describe({ type, options, device }: Mount): FileSystem | undefined {
    const isSmb = SMB_TYPES.includes(type);
    if (!isSmb && !NFS_TYPES.includes(type)) return;
    const line = new CallLine(libc, device);
    const localLocks = options.find((option) => LOCAL_LOCKS.includes(option));
    const leases = new Leases(line, leaseBreaks);
    const parts = {
      line,
      lookups: isSmb
        ? new SmbLookups(line, SYSCALLS[arch], leases)
        : new Lookups(line, SYSCALLS[arch]),
      flags: { ...OPEN_FLAGS[arch], O_DIRECT },
      device,
      localLocks,
      renamesAside: isSmb,
    };
    const keepsLocks = options.some((option) =>
      LASTING_HANDLES.includes(option)
    );
    const files = isSmb
      ? new SmbFiles(parts, leases, keepsLocks ? () => "" : reconnections)
      : new NfsFiles(parts);
    return new Share(parts, files, {
      enforcesLocks: isSmb && !localLocks,
      stableIds: !isSmb || options.includes("serverino"),
    }).fileSystem;
  }

  return {
    describe,
    readTable: () => readText("/proc/self/mountinfo"),
    readLink(path) {
      const length = c.readlink(cString(path), bytes, bytes.length);
      return length < 0 ? null : bytes.toString("utf8", 0, length);
    },
  };
}
