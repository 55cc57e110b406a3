import { system } from "../sys/current.ts";
import { unless } from "../sys/node_calls.ts";
import type { Descriptor } from "../sys/system.ts";
import { METADATA_REFUSALS } from "../sys/system_error.ts";

const SETUID = 0o4000, SETGID = 0o2000, GROUP = 0o070, OTHERS = 0o007;

function allowed(change: () => void): boolean {
  return unless(METADATA_REFUSALS, false, () => (change(), true));
}

/**
 * Gives `to` the owner, attributes and mode of `from`, as far as this user may.
 * Says whether anything changed.
 */
export function copyMetadata(from: Descriptor, to: Descriptor): boolean {
  const sys = system();
  const old = sys.fstat(from), staged = sys.fstat(to);
  let { uid, gid } = staged;
  // The owner comes first, because changing it clears the set-id bits.
  if (uid !== old.uid || gid !== old.gid) {
    if (allowed(() => sys.chown(to, old.uid, old.gid))) ({ uid, gid } = old);
    else if (gid !== old.gid && allowed(() => sys.chown(to, uid, old.gid))) {
      gid = old.gid;
    }
  }
  let { mode } = old;
  if (uid !== old.uid) mode &= ~SETUID;
  // Another group must get no more than its members had before.
  if (gid !== old.gid) mode &= ~(SETGID | GROUP) | (mode & OTHERS) << 3;

  const copied = sys.copyAttributes?.(from, to) ?? false;
  const changed = copied || uid !== staged.uid || gid !== staged.gid ||
    mode !== staged.mode;
  if (changed) allowed(() => sys.chmod(to, mode));
  return changed;
}
