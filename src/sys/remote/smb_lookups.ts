import { basename } from "node:path";
import { WHOLE_FILE } from "../../range.ts";
import type { Steps } from "../../steps.ts";
import { foldName } from "../fold_name.ts";
import { readOnlyDescriptor } from "../posix/descriptors.ts";
import { cString } from "../posix/libc.ts";
import type { SyscallNumbers } from "../posix/linux_abi.ts";
import type { FilePath, Status } from "../system.ts";
import { systemError } from "../system_error.ts";
import type { CallLine } from "./call_line.ts";
import { type Look, Lookups } from "./lookups.ts";
import { lockCall } from "./share_files.ts";
import { closeDecoys, isStale, openDecoys } from "./smb_decoys.ts";
import type { Leases } from "./smb_leases.ts";

const MAX_LISTINGS = 8;

export class SmbLookups extends Lookups {
  readonly #leases: Leases;

  constructor(line: CallLine, numbers: SyscallNumbers, leases: Leases) {
    super(line, numbers);
    this.#leases = leases;
  }

  override *look(name: FilePath): Steps<Look> {
    const look = (yield* this.recall(name)) ?? (yield* super.look(name));
    if (look.status?.kind !== "file") return look;
    const bytes = cString(look.filePath.absolute);
    for (let listings = 0; listings < MAX_LISTINGS; listings++) {
      const asking = this.#askByName(bytes, look);
      const { result: status } = yield* this.#leases.opening(bytes, asking);
      if (status && status !== "stale") return { ...look, status };
      // Only a listing shows that the name has another file now, or none.
      if (!status || !(yield* this.#isListed(look.filePath))) {
        return { ...(yield* super.look(name)), status: null };
      }
    }
    throw systemError("ESTALE", "stat", name.path);
  }

  /** A name is stale while this machine has a handle on the file that had it. */
  *#askByName(
    name: Uint8Array,
    { filePath, status }: Look,
  ): Steps<Status | null | "stale"> {
    const answers = yield* openDecoys(this.line, name);
    const opened = answers.flatMap(({ result, code }) =>
      code ? [] : readOnlyDescriptor(result, filePath.path)
    );
    try {
      if (answers.some(isStale)) {
        // After any lock call a close is not put off again, so that handle ends.
        for (const decoy of opened) {
          this.line.tell(lockCall(decoy, "data", WHOLE_FILE, null));
        }
        return "stale";
      }
      if (answers.some(({ code }) => code === "ENOENT")) return null;
      if (answers[1].code) return status;
      return (yield* this.ofFile(opened.at(-1)!)) ?? "stale";
    } finally {
      closeDecoys(this.line, answers);
    }
  }

  /** Asking also makes the kernel take note of the file that has the name. */
  *#isListed(filePath: FilePath): Steps<boolean> {
    const name = foldName(basename(filePath.absolute));
    return (yield* this.siblings(filePath)).map(foldName).includes(name);
  }
}
