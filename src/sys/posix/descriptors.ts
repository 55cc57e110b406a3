import fs from "node:fs";
import { dirname } from "node:path";
import { call, wasInterrupted } from "../node_calls.ts";
import type { Descriptor, FilePath, OpenRequest } from "../system.ts";
import { normalize } from "../system_error.ts";
import { tieToThread, untie } from "./worker_descriptors.ts";

export function flagsOf({ read, write, append, create }: OpenRequest): number {
  const { constants: c } = fs;
  // Without O_NONBLOCK, opening a FIFO would wait for its other end.
  return c.O_NONBLOCK | c.O_NOCTTY |
    (write ? read ? c.O_RDWR : c.O_WRONLY : c.O_RDONLY) |
    (append ? c.O_APPEND : 0) |
    (create === "never" ? 0 : c.O_CREAT) |
    (create === "new" ? c.O_EXCL : 0);
}

export function openFile(
  { path, absolute }: FilePath,
  request: OpenRequest,
): Descriptor {
  const { read, write, append, mode } = request;
  const flags = flagsOf(request);
  const fd = call("open", path, () => fs.openSync(absolute, flags, mode));
  return { fd: tieToThread(fd), path, read, write, append };
}

/** Opens the directory that holds `filePath`. */
export function openDirectory({ path, absolute }: FilePath): Descriptor {
  const fd = call("open", path, () => fs.openSync(dirname(absolute), "r"));
  return readOnlyDescriptor(tieToThread(fd), path);
}

export function close(file: Descriptor): void {
  const { fd, finish } = untie(file.fd), { path } = file;
  try {
    if (fd !== undefined) fs.closeSync(fd);
  } catch (error) {
    // Never retried: the descriptor is gone, and its number may be another's.
    if (!wasInterrupted(error)) throw normalize(error, "close", path);
  } finally {
    finish?.();
  }
}

export function readOnlyDescriptor(fd: number, path: string): Descriptor {
  return { fd, path, read: true, write: false, append: false };
}
