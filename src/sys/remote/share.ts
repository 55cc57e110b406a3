import type { LockMode, Range } from "../../range.ts";
import type { Steps } from "../../steps.ts";
import { cString } from "../posix/libc.ts";
import { copyAttributes, XATTR_MAX } from "../posix/linux_attributes.ts";
import { demandPermission } from "../runtime.ts";
import { sharedBytes } from "../shared_bytes.ts";
import type {
  Area,
  Descriptor,
  FilePath,
  FileSystem,
  OpenRequest,
  Server,
} from "../system.ts";
import type { CallLine } from "./call_line.ts";
import { unlinkCall } from "./lock_file.ts";
import { parentOf } from "../path_parts.ts";
import type { Parts, ShareFiles } from "./share_files.ts";
import { ShareNames } from "./share_names.ts";

type Traits = Pick<FileSystem, "enforcesLocks" | "stableIds">;

/** The members of `System` that ask the server. They pass Deno's permissions by. */
function stepsOf(
  { line, lookups }: Parts,
  files: ShareFiles,
  names: ShareNames,
) {
  const demand = (access: "read" | "write", ...paths: FilePath[]): void =>
    paths.forEach(({ absolute }) => demandPermission(access, absolute));
  return {
    open(filePath: FilePath, request: OpenRequest) {
      if (request.read) demand("read", filePath);
      if (request.write) demand("write", filePath);
      return names.open(filePath, request);
    },
    *stat(filePath: FilePath) {
      demand("read", filePath);
      const { status } = yield* names.look(filePath);
      return status && (yield* files.corrected(status));
    },
    readLink(filePath: FilePath) {
      demand("read", filePath);
      return lookups.readLink(filePath);
    },
    siblings(filePath: FilePath) {
      demand("read", parentOf(filePath));
      return lookups.siblings(filePath);
    },
    reserve(filePath: FilePath) {
      demand("write", parentOf(filePath));
      return names.reserve(filePath);
    },
    rename(from: FilePath, to: FilePath) {
      demand("write", from, to);
      return names.rename(from, to);
    },
    renameNew(from: FilePath, to: FilePath) {
      demand("write", from, to);
      return names.renameNew(from, to);
    },
    *remove(filePath: FilePath) {
      demand("write", filePath);
      yield* line.call("unlink", filePath.path, unlinkCall(filePath));
    },
    *makeDirectory(filePath: FilePath) {
      demand("write", filePath);
      yield* line.call("mkdir", filePath.path, [
        "mkdir",
        cString(filePath.absolute),
        0o777,
      ]);
    },
    /** The server has made a change of names durable by the time it answers. */
    *syncName() {},

    fstat: (file: Descriptor) => files.fstat(file),
    lock: (file: Descriptor, area: Area, range: Range, mode: LockMode) =>
      files.lock(file, area, range, mode),
    findLock: (file: Descriptor, area: Area, range: Range, mode: LockMode) =>
      files.findLock(file, area, range, mode),
    read: (file: Descriptor, into: Uint8Array, position: number) =>
      files.read(file, into, position),
    write: (file: Descriptor, bytes: Uint8Array, position: number) =>
      files.write(file, bytes, position),
    truncate: (file: Descriptor, length: number) =>
      files.truncate(file, length),
    *sync({ fd, path }: Descriptor) {
      yield* line.call("fsync", path, ["fsync", fd]);
    },
    *chmod({ fd, path }: Descriptor, mode: number) {
      yield* line.call("fchmod", path, ["fchmod", fd, mode]);
    },
    *chown({ fd, path }: Descriptor, uid: number, gid: number) {
      yield* line.call("fchown", path, ["fchown", fd, uid | 0, gid | 0]);
    },
    copyAttributes: (from: Descriptor, to: Descriptor) =>
      copyAttributes(
        from,
        to,
        (call) => line.ask(call),
        sharedBytes(XATTR_MAX),
      ),
  };
}

/** One NFS or SMB mount, as one thread sees it. */
export class Share implements Server {
  readonly fileSystem: FileSystem;
  readonly line: CallLine;
  readonly files: ShareFiles;
  readonly #steps: Record<string, (...args: never[]) => Steps<unknown>>;

  constructor(parts: Parts, files: ShareFiles, traits: Traits) {
    this.fileSystem = {
      ...traits,
      caches: true,
      replacesOpenFile: false,
      server: this,
    };
    this.line = parts.line;
    this.files = files;
    const names = new ShareNames(parts, files, this.fileSystem);
    this.#steps = stepsOf(parts, files, names);
  }

  get silence(): number {
    return this.line.silence;
  }

  settling(): Steps<void> {
    return this.line.settling();
  }

  steps(name: string, args: readonly unknown[]): Steps<unknown> | undefined {
    return this.#steps[name]?.(...args as never[]);
  }
}
