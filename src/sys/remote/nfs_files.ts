import fs from "node:fs";
import type { Range } from "../../range.ts";
import type { Call } from "../helper_thread.ts";
import { sharedBytes } from "../shared_bytes.ts";
import type { Descriptor } from "../system.ts";
import { systemError } from "../system_error.ts";
import { lockCall, ShareFiles } from "./share_files.ts";

const LOST =
  "the server has taken back its lock, or reported an I/O error; close the file and start again";

/** The open files of an NFS mount, whose locks act as those of a local disk. */
export class NfsFiles extends ShareFiles {
  protected override choicesOf(flags: number): number[] {
    // NFS refuses the two together.
    const appends = flags & fs.constants.O_APPEND;
    return [appends ? flags : flags | this.parts.flags.O_DIRECT];
  }

  /** Under a lock that is lost, NFS 4 fails with `EIO`, or `EBADF` if truncating. */
  protected override ioError(
    code: string,
    syscall: string,
    file: Descriptor,
  ): Error {
    return code === "EIO" || code === "EBADF" && syscall === "ftruncate"
      ? systemError("EIO", syscall, file.path, LOST)
      : systemError(code, syscall, file.path);
  }

  /** NFS 3 does not tie reads to locks. It only tells if another has the lock now. */
  override proofOf(file: Descriptor, range: Range): Call[] {
    return [
      ["pread", file.fd, sharedBytes(1), 1, 0],
      lockCall(file, "data", range, "exclusive"),
    ];
  }
}
