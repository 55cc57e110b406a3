// Ways to take a mend out of a running client, to show that a case can fail.
import { LOCAL_DISK } from "../../src/sys/local_disk.ts";
import { LockFile } from "../../src/sys/remote/lock_file.ts";
import { Mounts } from "../../src/sys/remote/mounts.ts";
import { ShareFiles } from "../../src/sys/remote/share_files.ts";
import { SmbFiles } from "../../src/sys/remote/smb_files.ts";
import { Leases } from "../../src/sys/remote/smb_leases.ts";
import { either, type Steps } from "../../src/steps.ts";

const giving = (value: unknown) => () => either(() => value, () => value);

const CONTROLS = {
  "taken for a local disk": [
    [Mounts.prototype, "ofPath", () => LOCAL_DISK],
    [Mounts.prototype, "ofDevice", () => LOCAL_DISK],
  ],
  "without locks": [
    [ShareFiles.prototype, "lock", giving(true)],
    [SmbFiles.prototype, "lock", giving(true)],
  ],
  "blind to vacancies": [[LockFile.prototype, "tellsOfVacancy", giving(false)]],
  "trusting leases": [
    [
      Leases.prototype,
      "opening",
      function* (_: unknown, steps: Steps<unknown>) {
        return { result: yield* steps, hasMoved: false };
      },
    ],
  ],
} satisfies Record<string, [object, string, unknown][]>;

export type Control = keyof typeof CONTROLS;

let undo: (() => void)[] = [];

/** Undoes the last one first. */
export function applyControl(name: Control | null) {
  for (const step of undo) step();
  undo = (name ? CONTROLS[name] : []).map(([owner, method, broken]) => {
    const mended = Reflect.get(owner, method);
    if (!mended) throw new Error(`There is no method ${method} to take out`);
    Reflect.set(owner, method, broken);
    return () => void Reflect.set(owner, method, mended);
  });
}
