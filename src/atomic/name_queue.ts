import { basename, dirname } from "node:path";
import { ignore } from "../failures.ts";
import { paced } from "../io/pace.ts";
import { nextTicket } from "../lock/claim.ts";
import { endlessWaitError } from "../lock/messages.ts";
import type { Wait } from "../lock/wait.ts";
import { type Subject, Waiting } from "../lock/waiting.ts";
import { awaited, isBlocking, runSync, type Steps } from "../steps.ts";
import { system } from "../sys/current.ts";
import { isExiting } from "../sys/exiting.ts";
import { followingLinks } from "../sys/file_path.ts";
import type { FilePath } from "../sys/system.ts";
import { afterThisJob, clock } from "../sys/timers.ts";
import { enclosingCall, QueuedCall } from "../file/descriptor_queue.ts";
import { Interruptible } from "./interruptible.ts";

/**
 * Lines up this thread's replacements of one name. The lock alone would be
 * right too, but each replacement would send all the waiters on the old inode
 * back to the start.
 *
 * @module
 */

const NESTED =
  "exclusive range [0, end) needs exclusive range [0, end), which this thread's own replacement holds; let that end first, and do not wait for this one inside its callback";

const PENDING =
  "this thread has an earlier replacement of the file under way; await that first";

/** It calls `onGrant` when it has the file. */
type Work<T> = (onGrant: () => void) => Steps<T>;

/** A name is in here while this thread is replacing its file. */
const queues = new Map<string, NameQueue>();

class NameQueue {
  readonly name: string;
  last: Member | undefined;
  /** The ticket at which the head got the file. */
  granted = Infinity;
  warned = false;
  readonly interruptible: Interruptible = new Interruptible();
  /** The head's place in the queue for descriptors. */
  call: QueuedCall | undefined;
  /** The calls from whose callbacks members came, and so wait for each head. */
  readonly sponsors: Map<Member, QueuedCall> = new Map();

  constructor(name: string) {
    this.name = name;
    queues.set(name, this);
  }
}

/** One call in a name queue, from its construction until `leave`. */
export class Member implements Subject {
  readonly path: string;
  readonly #queue: NameQueue;
  /** What it has come to do, if the head could do that in its place. */
  readonly #errand: unknown;
  #ahead: Member | undefined;
  #behind: Member | undefined;
  #waiting: Waiting | undefined;
  #onHead: () => void = ignore;
  #left = false;

  /** `filePath` is at the end of any links. */
  constructor({ path, absolute }: FilePath, errand?: unknown) {
    const queue = this.#queue = queues.get(absolute) ?? new NameQueue(absolute);
    this.path = path;
    this.#errand = errand;
    this.#ahead = queue.last;
    if (queue.last) queue.last.#behind = this;
    queue.last = this;
    const sponsor = enclosingCall();
    if (sponsor) queue.sponsors.set(this, sponsor);
    if (queue.call) sponsor?.sponsor(queue.call);
  }

  /** For a name on a local disk. One that has a queue is known to be no link. */
  static withErrand(name: FilePath, errand: unknown): Member {
    if (!queues.has(name.absolute)) name = runSync(followingLinks(name));
    return new Member(name, errand);
  }

  get isHead(): boolean {
    return !this.#ahead;
  }

  describe(): string {
    return "the file";
  }

  findOwnHolder(ticket: number): string | undefined {
    const queue = this.#queue;
    if (queue.warned || queue.granted > ticket) return;
    queue.warned = true;
    return NESTED;
  }

  /** Calls neither if its errand is taken over, and leaves before `onFailure`. */
  awaitHead(
    wait: Wait,
    onHead: () => void,
    onFailure: (error: unknown) => void,
  ): void {
    const check = (): void => {
      try {
        const now = clock();
        wait.throwIfOver(this, now);
        this.#waiting!.retryIn(Infinity, now);
      } catch (error) {
        this.leave();
        onFailure(error);
      }
    };
    this.#onHead = onHead;
    this.#waiting = new Waiting(wait, this, check);
    check();
  }

  /** For the head. */
  *lead<T>(wait: Wait, work: Work<T>): Steps<T> {
    const queue = this.#queue;
    try {
      yield* paced();
      const steps = queue.interruptible.run(
        work(() => queue.granted = nextTicket()),
      );
      queue.call = new QueuedCall(queue.name);
      return yield* queue.call.run(wait, steps, queue.sponsors.values());
    } finally {
      queue.granted = Infinity;
      this.leave();
    }
  }

  /** For the head: takes the next member's errand, if it is one that `fits`. */
  takeOverNext<T>(fits: (errand: unknown) => errand is T): T | undefined {
    const next = this.#behind;
    if (!next || !fits(next.#errand)) return;
    next.leave();
    return next.#errand;
  }

  /** A second call does nothing. */
  leave(): void {
    if (this.#left) return;
    this.#left = true;
    const queue = this.#queue, ahead = this.#ahead, behind = this.#behind;
    this.#ahead = this.#behind = undefined;
    this.#stopWaiting();
    queue.sponsors.delete(this);
    if (ahead) ahead.#behind = behind;
    if (behind) behind.#ahead = ahead;
    else queue.last = ahead;
    if (ahead) return;
    if (!behind) return void queues.delete(queue.name);
    behind.#stopWaiting();
    afterThisJob(behind.#onHead);
  }

  #stopWaiting(): void {
    this.#waiting?.end();
    this.#waiting = undefined;
  }
}

/** Those of one file, however their paths spell its directory. */
function* queuesOf({ path, absolute: own }: FilePath): Iterable<NameQueue> {
  const directoryOf = (absolute: string): string | undefined =>
    system().stat({ path, absolute: dirname(absolute) })?.id;
  for (const [other, queue] of queues) {
    const isSame = other === own || basename(other) === basename(own) &&
        directoryOf(other) === directoryOf(own);
    if (isSame) yield queue;
  }
}

/** Runs `work` after this thread's earlier replacements of the file at `name`. */
export function* inNameQueue<T>(
  name: FilePath,
  wait: Wait,
  work: Work<T>,
): Steps<T> {
  const filePath = yield* followingLinks(name);
  wait.signal?.throwIfAborted();
  // While this thread blocks, its queues cannot move. Those in them would later
  // undo a write that went ahead, unless an exit has stopped them.
  if (yield* isBlocking()) {
    for (const { interruptible } of queuesOf(filePath)) {
      if (!isExiting()) throw endlessWaitError(filePath.path, PENDING);
      interruptible.interrupt();
    }
    return yield* work(ignore);
  }
  const member = new Member(filePath);
  if (!member.isHead) {
    yield* awaited(
      new Promise<void>((resolve, reject) =>
        member.awaitHead(wait, resolve, reject)
      ),
    );
  }
  return yield* member.lead(wait, work);
}
