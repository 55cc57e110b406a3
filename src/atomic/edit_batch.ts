import type { Failure } from "../failures.ts";
import type { Locked } from "../file/open_locked.ts";
import { pace } from "../io/pace.ts";
import { trim } from "../io/reads.ts";
import { WHOLE_FILE } from "../range.ts";
import { awaited, either, runAsync, type Steps } from "../steps.ts";
import { fileSystemOf } from "../sys/file_system.ts";
import { syscall } from "../sys/syscall.ts";
import { clock, startTimer, stopTimer } from "../sys/timers.ts";
import { type Applied, type Content, Edit } from "./edit.ts";
import { Member } from "./name_queue.ts";
import { makeParents, replaceWith } from "./replace.ts";
import { StagedFile } from "./staged_file.ts";
import { type Target, withTarget } from "./target.ts";

/** After this long a batch takes no more, so that other processes get a turn. */
const BATCH_MS = 50;
/** A change that takes longer may be waiting for an earlier one's answer. */
const PATIENCE_MS = 2;

function* readWhole({ channel, status }: Locked): Steps<Content> {
  const bytes = new Uint8Array(status.size);
  return trim(bytes, yield* channel.reads.filling(bytes, 0));
}

function settlesSoon(work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = startTimer(() => resolve(false), PATIENCE_MS);
    work.then(() => (stopTimer(timer), resolve(true)));
  });
}

/** Edits that were in line one after another, and share one write and one sync. */
class EditBatch {
  readonly #first: Edit;
  readonly #head: Member | undefined;
  /** Those that have had their turn, or are having it, and have no answer yet. */
  #edits: Edit[] = [];
  /** Their content, where that differs from the file's. */
  #unsaved: Uint8Array | undefined;
  /** Those that neither made nor saw any of that, and so need no save. */
  #untouched: Edit[] = [];
  /** The same, once the file that they saw is as durable as they asked. */
  #safe = new Set<Edit>();

  constructor(first: Edit, head: Member | undefined) {
    this.#first = first;
    this.#head = head;
  }

  /** Runs with the file locked, or its name reserved. */
  *run(target: Target): Steps<void> {
    this.#edits = [];
    this.#unsaved = undefined;
    const deadline = clock() + BATCH_MS;
    for (let edit: Edit | undefined = this.#first; edit;) {
      this.#edits.push(edit);
      const content = edit.reads ? yield* this.#contentOf(target) : null;
      let { applied } = yield* start(edit, content);
      if (edit === this.#first) {
        // Always a wait, in which the caller can queue more.
        applied = yield* awaited(Promise.resolve(applied));
      } else if (applied instanceof Promise) {
        if (!(yield* awaited(settlesSoon(applied)))) {
          return yield* this.#finishSlowly(target, applied);
        }
        applied = yield* awaited(applied);
      }
      this.#record(edit, applied);
      // If a missing name gets taken, only one change has to run again.
      if (!target.old) break;
      const now = clock(), turn = pace(now);
      if (turn) yield* awaited(turn);
      edit = now < deadline ? this.#takeOverNext() : undefined;
    }
    yield* this.#save(target);
  }

  /** Call it once the lock is released. */
  answerAll(failure?: Failure): void {
    for (const edit of this.#edits) {
      edit.answer(this.#safe.has(edit) ? undefined : failure);
    }
    if (failure) this.#first.answer(failure);
  }

  #record(edit: Edit, applied: Applied): void {
    this.#unsaved = applied ?? this.#unsaved;
    if (!this.#unsaved) this.#untouched.push(edit);
  }

  #takeOverNext(): Edit | undefined {
    const { plan, reads } = this.#first;
    // An abort must undo an edit, which it cannot once others build on that.
    return this.#head?.takeOverNext(
      (next): next is Edit =>
        next instanceof Edit && next.plan.wait.signal === plan.wait.signal &&
        (reads || !next.reads) && next.input !== "file" &&
        next.plan.filePath.path === plan.filePath.path,
    );
  }

  *#contentOf({ old }: Target): Steps<Content> {
    if (!this.#unsaved) return old && (yield* readWhole(old));
    // The next change may write to the last one's buffer or its own, and then fail.
    this.#unsaved = new Uint8Array(this.#unsaved);
    return new Uint8Array(this.#unsaved);
  }

  get #durable(): boolean {
    return this.#edits.some(({ plan }) => plan.durable);
  }

  /** Whoever wrote the file may not have synced it, or died before its name was. */
  *#syncUntouched({ filePath, old }: Target): Steps<void> {
    const edits = this.#untouched.splice(0);
    if (old && edits.some(({ needsSync }) => needsSync)) {
      yield* syscall("sync", old.channel.file, "all");
      yield* syscall("syncName", filePath);
    }
    this.#safe = new Set(edits);
  }

  *#save(target: Target): Steps<void> {
    yield* this.#syncUntouched(target);
    const bytes = this.#unsaved;
    if (!bytes) return;
    const plan = { ...this.#first.plan, durable: this.#durable };
    yield* replaceWith(target, plan, ({ writes }) => writes.writing(bytes, 0));
  }

  /** Saves and answers all but the last edit, while that keeps the file locked. */
  *#finishSlowly(
    target: Target,
    applied: Promise<Applied>,
  ): Steps<void> {
    const earlier = this.#unsaved;
    let staged: StagedFile | undefined;
    try {
      yield* this.#syncUntouched(target);
      if (earlier) {
        staged = yield* StagedFile.like(target.filePath, target.old!.channel);
        target = yield* this.#publishLocked(staged, earlier, target);
      }
      for (const edit of this.#edits.splice(0, this.#edits.length - 1)) {
        edit.answer();
      }
      this.#unsaved = undefined;
      this.#record(this.#edits[0], yield* awaited(applied));
      yield* this.#save(target);
    } finally {
      staged?.discard();
    }
  }

  *#publishLocked(
    staged: StagedFile,
    bytes: Uint8Array,
    target: Target,
  ): Steps<Target> {
    const { channel } = staged, { wait } = this.#first.plan;
    yield* channel.writes.writing(bytes, 0);
    const claim = channel.locks.claim("file", WHOLE_FILE, "exclusive");
    yield* channel.locks.take(claim, wait);
    yield* staged.publish(target, { durable: this.#durable, wait });
    const status = { ...channel.status, size: bytes.length };
    return { ...target, old: { channel, claim, status } };
  }
}

/** Outside the generator, which an exit from within the change has to unwind. */
function start(
  edit: Edit,
  content: Content,
): Steps<{ applied: Applied | Promise<Applied> }> {
  const call = () => ({ applied: edit.apply(content) });
  return either(call, call);
}

async function runBatch(first: Edit, head?: Member): Promise<void> {
  const { plan, reads } = first, batch = new EditBatch(first, head);
  const { filePath, wait } = plan;
  const targetPlan = { read: reads, wait, prepare: () => makeParents(plan) };
  const work = (target: Target): Steps<void> => batch.run(target);
  try {
    await runAsync(withTarget(filePath, targetPlan, work, head));
    batch.answerAll();
  } catch (error) {
    head?.leave();
    batch.answerAll({ error });
  }
}

/** Resolves once the edit is saved, by a batch of its own or the one ahead. */
export function queueEdit(edit: Edit): Promise<void> {
  const { filePath, wait } = edit.plan;
  // A share could not carry the lock over to a file that is replaced again.
  if (fileSystemOf(filePath).server) runBatch(edit);
  else {
    wait.signal?.throwIfAborted();
    const member = Member.withErrand(filePath, edit);
    const lead = (): void => void runBatch(edit, member);
    if (member.isHead) lead();
    else member.awaitHead(wait, lead, (error) => edit.answer({ error }));
  }
  return edit.answered;
}
