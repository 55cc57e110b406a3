import { READ_ONLY } from "../file/open_locked.ts";
import { ignore } from "../failures.ts";
import { unstableIdsError } from "../file/restarts.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import { unlessSilent } from "../lock/silence.ts";
import { Wait } from "../lock/wait.ts";
import { Channel } from "../io/channel.ts";
import type { SinkPlan } from "../stream/file_sink.ts";
import { createWritable, type FileWritable } from "../stream/writable.ts";
import { orNull, runAsync, type Steps } from "../steps.ts";
import { syscall } from "../sys/syscall.ts";
import { followingLinks } from "../sys/file_path.ts";
import type { FilePath, OpenRequest } from "../sys/system.ts";
import { systemError } from "../sys/system_error.ts";
import { copyMetadata } from "./metadata.ts";
import { StagedFile } from "./staged_file.ts";
import { type Target, whileMissing, withTarget } from "./target.ts";

/** Opens it for writing, to see that this user may. */
function* openOld(filePath: FilePath, request: OpenRequest): Steps<Channel> {
  const open = Channel.open(filePath, { ...request, create: "never" }, false);
  return (yield* orNull(["ETXTBSY"], open)) ??
    (yield* Channel.open(filePath, READ_ONLY, false));
}

/** Stages a file that looks like the one at `filePath`, if that may be written. */
function* stageLike(
  filePath: FilePath,
  request: OpenRequest,
): Steps<StagedFile> {
  const old = yield* orNull(["ENOENT"], openOld(filePath, request));
  if (!old) return yield* StagedFile.beside(filePath, request.mode);
  let staged: StagedFile | undefined;
  try {
    staged = yield* StagedFile.like(filePath, old);
    yield* copyMetadata(old.file, staged.channel.file);
    return staged;
  } catch (error) {
    staged?.discard();
    throw error;
  } finally {
    old.discard();
  }
}

/** A writable whose content takes the target's place when it is closed. */
export function openAtomic(
  name: FilePath,
  request: OpenRequest,
  durable: boolean,
  plan: SinkPlan,
): Steps<FileWritable> {
  return unlessSilent(
    name,
    plan.wait,
    () => stage(name, request, durable, plan),
    (writable) => void writable.abort().catch(ignore),
  );
}

function* stage(
  name: FilePath,
  request: OpenRequest,
  durable: boolean,
  plan: SinkPlan,
): Steps<FileWritable> {
  const exclusive = request.create === "new";
  if (!exclusive && !fileSystemOf(name).stableIds) {
    throw unstableIdsError("replace", name.path);
  }
  const filePath = yield* followingLinks(name);
  const taken = (): Error => systemError("EEXIST", "open", name.path);
  // What would stop the close should not wait until everything is written.
  // Unlike `followingLinks`, `stat` also obeys the kernel's limits on links.
  const exists = exclusive && filePath !== name ||
    (yield* syscall("stat", name)) !== null;
  if (exclusive && exists) throw taken();

  const staged = exists
    ? yield* stageLike(filePath, request)
    : yield* StagedFile.beside(filePath, request.mode);
  function* publish(wait: Wait): Steps<void> {
    const work = (target: Target): Steps<void> => {
      // A dangling link has taken the name meanwhile.
      if (exclusive && target.filePath !== filePath) throw taken();
      return staged.publish(target, { durable, wait });
    };
    if (durable) yield* staged.syncAhead();
    if (!exclusive) yield* withTarget(filePath, { read: false, wait }, work);
    else if (!(yield* whileMissing(filePath, wait, work))) throw taken();
  }

  try {
    return createWritable(staged.channel, {
      ...plan,
      lock: false,
      publish: (signal) =>
        runAsync(publish(new Wait(plan.wait.timeout, signal))),
      release: () => staged.discard(),
    });
  } catch (error) {
    staged.discard();
    throw error;
  }
}
