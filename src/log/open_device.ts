import process from "node:process";
import { cannot, hasCode, UnsupportedError } from "../errors.ts";
import { quietly } from "../failures.ts";
import { orNull, type Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { beside } from "../sys/path_parts.ts";
import { syscall } from "../sys/syscall.ts";
import type { Descriptor, FilePath, Status } from "../sys/system.ts";
import { MAX_LINKS } from "../sys/path_parts.ts";

const STANDARD: Record<string, number> = { "/dev/stdout": 1, "/dev/stderr": 2 };
const OWN_DESCRIPTOR =
  /^\/(?:dev|proc\/(?:self|thread-self|(\d+)))\/fd\/(\d+)$/;
/** To look at a pipe of Windows is to use up a connection to it. */
const WINDOWS_DEVICE = /^\\\\[.?]\\(pipe\\|(nul|con|conout\$)$)|(^|\\)nul$/i;
const TO_APPEND = {
  read: false,
  write: true,
  append: true,
  create: "never",
  mode: 0,
} as const;

/** A path that leads to no file of the log's own: a pipe, a device, or a descriptor. */
export interface Device {
  readonly filePath: FilePath;
  /** The descriptor of this process that the path stands for, as `/dev/stdout` does. */
  readonly inherited?: number;
  /** Every program writes to it, and nothing can mix there. */
  readonly isNull?: boolean;
}

export interface OpenDevice {
  readonly file: Descriptor;
  readonly status: Status;
  /** It is the inherited descriptor itself, which other processes may share. */
  readonly borrowed: boolean;
}

function descriptorNamed({ absolute }: FilePath): number | undefined {
  const [, pid = process.pid, fd] = OWN_DESCRIPTOR.exec(absolute) ?? [];
  return fd && Number(pid) === process.pid ? Number(fd) : STANDARD[absolute];
}

/** Gives `null` if the path names a file, or nothing. */
export function* findDevice(filePath: FilePath): Steps<Device | null> {
  if (process.platform === "win32" && WINDOWS_DEVICE.test(filePath.absolute)) {
    return { filePath };
  }
  let name = filePath;
  for (let links = 0; links <= MAX_LINKS; links++) {
    if (name.absolute === "/dev/null") return { filePath, isNull: true };
    const inherited = descriptorNamed(name);
    if (inherited !== undefined) return { filePath, inherited };
    const target = yield* orNull(
      ["ERR_UNSUPPORTED"],
      syscall("readLink", name),
    );
    if (target === null) break;
    name = beside(name, target);
  }
  const status = yield* syscall("stat", filePath);
  return status?.kind === "other" ? { filePath } : null;
}

function borrow({ filePath, inherited }: Device): OpenDevice {
  const file = system().borrow(inherited!, filePath.path);
  // Each write goes where the descriptor's own position says.
  const appending = { ...file, append: true };
  return { file: appending, status: system().fstat(file), borrowed: true };
}

function openAnew({ filePath }: Device): OpenDevice {
  const file = system().open(filePath, TO_APPEND);
  try {
    return { file, status: system().fstat(file), borrowed: false };
  } catch (error) {
    quietly(() => system().close(file));
    throw error;
  }
}

/** Fails with `ENXIO` for a named pipe that has no reader just now. */
export function openDevice(device: Device): OpenDevice {
  const { filePath, inherited } = device;
  // After `> out.log`, what the program prints would overwrite an append.
  if (inherited !== undefined && system().stat(filePath)?.kind === "file") {
    try {
      return borrow(device);
    } catch (error) {
      // Deno knows only the standard descriptors and its own.
      if (!hasCode(error, "EBADF")) throw error;
    }
  }
  try {
    // A description of its own never blocks, and takes locks of its own.
    return openAnew(device);
  } catch (error) {
    // A socket cannot be opened again, and nor can another user's pipe.
    if (inherited !== undefined && hasCode(error, "ENXIO", "EACCES")) {
      return borrow(device);
    }
    const isUnfit = hasCode(error, "ENXIO", "EOPNOTSUPP") &&
      !system().pipes?.isNamedPipe(filePath);
    if (!isUnfit) throw error;
    throw new UnsupportedError(
      `${
        cannot("open", filePath.path)
      }: it is a socket, or a device that is not there; log to a file, a pipe or /dev/stdout`,
      { cause: error },
    );
  }
}
