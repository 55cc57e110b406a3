import { runAsync, runSync, type Steps } from "../../steps.ts";
import { LOCAL_DISK } from "../local_disk.ts";
import type { Descriptor, FilePath, FileSystem, System } from "../system.ts";
import type { Mounts } from "./mounts.ts";
import type { Share } from "./share.ts";

type PathOrFile = FilePath | Descriptor;

/** Adds network mounts to the calls for local disks. */
export function withShares(local: System, mounts: Mounts): System {
  function fileSystem(where: PathOrFile): FileSystem {
    return "fd" in where
      ? where.fileSystem ?? LOCAL_DISK
      : mounts.ofPath(where.absolute);
  }

  const shareAt = (where: PathOrFile): Share | undefined =>
    fileSystem(where).server as Share | undefined;

  const shareOf = (file: Descriptor): Share | undefined =>
    file.fileSystem?.server as Share | undefined;

  /** Makes the call where its first argument is. */
  function route<P extends PathOrFile, A, B, C, R>(
    name: keyof System,
    here: (where: P, a: A, b: B, c: C) => R,
  ): (where: P, a?: A, b?: B, c?: C) => R {
    const isAsync = name.endsWith("Async");
    const plain = name.replace("Async", "");
    return (where, a, b, c) => {
      const share = shareAt(where);
      if (!share) return here(where, a!, b!, c!);
      const steps = share.steps(plain, [where, a, b, c]) as Steps<R>;
      return isAsync ? runAsync(steps) as R : runSync(steps);
    };
  }

  /** Descriptors of the runtime's own that have turned out to be on a share. */
  const adopted = new WeakSet<Descriptor>();
  const {
    copier,
    readCached,
    unnamed,
    watchLock,
    writeInBackground,
    copyAttributes,
  } = local;

  return {
    ...local,
    fileSystem,
    open: route("open", local.open),
    stat: route("stat", local.stat),
    readLink: route("readLink", local.readLink),
    siblings: route("siblings", local.siblings),
    reserve: route("reserve", local.reserve),
    rename: route("rename", local.rename),
    renameNew: route("renameNew", local.renameNew),
    remove: route("remove", local.remove),
    makeDirectory: route("makeDirectory", local.makeDirectory),
    syncName: route("syncName", local.syncName),
    syncNameAsync: route("syncNameAsync", local.syncNameAsync),
    findLock: route("findLock", local.findLock),
    read: route("read", local.read),
    readAsync: route("readAsync", local.readAsync),
    write: route("write", local.write),
    truncate: route("truncate", local.truncate),
    truncateAsync: route("truncateAsync", local.truncateAsync),
    sync: route("sync", local.sync),
    syncAsync: route("syncAsync", local.syncAsync),
    chmod: route("chmod", local.chmod),
    chown: route("chown", local.chown),
    copyAttributes: copyAttributes && route("copyAttributes", copyAttributes),

    fstat(file) {
      const share = shareOf(file);
      if (share) return runSync(share.files.fstat(file));
      const status = local.fstat(file);
      // It may be borrowed, or on a mount that is newer than what was known.
      file.fileSystem ??= mounts.ofDevice(
        status.id.slice(0, status.id.indexOf(":")),
      );
      if (file.fileSystem.server) adopted.add(file);
      return status;
    },

    close(file) {
      const share = shareOf(file);
      if (!share) return local.close(file);
      if (!adopted.has(file)) return share.files.close(file);
      share.files.forget(file);
      share.line.drain();
      local.close(file);
    },

    // Not through `route`, whose one call site is too shared to be compiled well.
    lock(file, area, range, mode) {
      const share = shareOf(file);
      return share
        ? runSync(
          share.steps("lock", [file, area, range, mode]) as Steps<boolean>,
        )
        : local.lock(file, area, range, mode);
    },

    unlock(file, area, range, to) {
      (shareOf(file)?.files ?? local).unlock(file, area, range, to);
    },

    locateLock(file, found) {
      const share = shareOf(file);
      return share ? share.files.locateLock(file, found) : found;
    },

    // A waiter in the kernel would have to open the file again, in this thread.
    watchLock: watchLock &&
      ((file, ...rest) => shareOf(file) ? null : watchLock(file, ...rest)),

    readCached: readCached &&
      ((file, into, position) =>
        shareOf(file) ? "uncached" : readCached(file, into, position)),

    writeInBackground(file, bytes, position) {
      const share = shareOf(file);
      return share
        ? share.line.inBackground(share.files.write(file, bytes, position))
        : writeInBackground!(file, bytes, position);
    },

    copier: copier && {
      copy: (from, range, to, at) =>
        shareOf(from) || shareOf(to) ? 0 : copier.copy(from, range, to, at),
      copyAsync: (from, range, to, at) =>
        shareOf(from) || shareOf(to)
          ? Promise.resolve(0)
          : copier.copyAsync(from, range, to, at),
    },

    unnamed: unnamed && {
      ...unnamed,
      open: (filePath, mode) =>
        shareAt(filePath) ? null : unnamed.open(filePath, mode),
    },
  };
}
