import { constants } from "node:os";
import type { Failure } from "../../failures.ts";
import { either, type Steps } from "../../steps.ts";
import { addExitTask, currentExit, removeExitTask } from "../exit_tasks.ts";
import type { Call, HelperThread } from "../helper_thread.ts";
import { type Answer, FCNTL, IO_SYMBOLS, type Libc } from "../posix/libc.ts";
import { XATTR_SYMBOLS } from "../posix/linux_attributes.ts";
import { sharedHelper } from "../shared_helper.ts";
import type { BackgroundWrite } from "../system.ts";
import { systemError } from "../system_error.ts";
import { clock, startTimer, stopTimer, type Timer } from "../timers.ts";
import { errnoName } from "../errno.ts";

const SYMBOLS = {
  ...IO_SYMBOLS,
  ...XATTR_SYMBOLS,
  fcntl: FCNTL,
  flock: { parameters: ["i32", "i32"], result: "i32" },
  getpid: { parameters: [], result: "i32" },
  open: { parameters: ["buffer", "i32", "u32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  dup3: { parameters: ["i32", "i32", "i32"], result: "i32" },
  fsync: { parameters: ["i32"], result: "i32" },
  fdatasync: { parameters: ["i32"], result: "i32" },
  ftruncate: { parameters: ["i32", "i64"], result: "i32" },
  fchmod: { parameters: ["i32", "u32"], result: "i32" },
  fchown: { parameters: ["i32", "i32", "i32"], result: "i32" },
  readlink: { parameters: ["buffer", "buffer", "u64"], result: "i32" },
  mkdir: { parameters: ["buffer", "u32"], result: "i32" },
  link: { parameters: ["buffer", "buffer"], result: "i32" },
  rename: { parameters: ["buffer", "buffer"], result: "i32" },
  unlink: { parameters: ["buffer"], result: "i32" },
  /** The shape of `statx`, which `getdents64` fits too. */
  syscall: {
    parameters: ["i64", "i64", "buffer", "i64", "i64", "buffer"],
    result: "i32",
  },
} as const;

/** That of the last call made. */
export interface Reply extends Answer {
  /** The call that failed. */
  readonly failed?: Call;
}

/** Calls that have been handed to the helper. */
interface Posted {
  readonly calls: readonly Call[];
  readonly job: ReturnType<HelperThread["run"]>;
  readonly promise: Promise<Reply>;
  readonly resolve: (answer: Reply) => void;
  answer?: Reply;
}

/** Gives the result, or throws the failure. */
export function resultOf(
  { result, code }: Answer,
  syscall: string,
  path: string,
): number {
  if (code) throw systemError(code, syscall, path);
  return result;
}

/**
 * One thread's C calls to one mount, in the order in which they were asked for.
 * Asynchronous ones run on a helper thread of the mount's own, so that a stalled
 * server holds up neither the event loop, the runtime's pool nor another mount.
 */
export class CallLine {
  readonly #libc: Libc;
  readonly #device: string;
  readonly #runHere: (call: Call) => Answer;
  readonly #posted = new Set<Posted>();
  #helper: HelperThread | undefined;
  #last: Posted | undefined;
  /** The start of a helper is not the server's silence. */
  #started = false;
  #silentSince = 0;
  #keepAlive: Timer | undefined;

  constructor(libc: Libc, device: string) {
    this.#device = device;
    this.#libc = libc;
    this.#runHere = libc.runner(SYMBOLS);
  }

  get silence(): number {
    const [oldest] = this.#posted;
    // An answer may be there that a busy event loop has yet to pick up.
    if (!this.#started || !oldest || oldest.job.done) return 0;
    return clock() - this.#silentSince;
  }

  *settling(): Steps<void> {
    if (this.#posted.size === 0) return;
    yield* either<unknown>(() => this.drain(), () => this.#last!.promise);
  }

  /** Makes `calls` with none between them, up to the first that fails. */
  ask(...calls: Call[]): Steps<Reply> {
    return either(() => this.#askHere(calls), () => this.#post(calls));
  }

  /** Makes `calls` with none between them, whatever they give. */
  askEach(...calls: Call[]): Steps<Answer[]> {
    return either(
      () => calls.map((call) => this.#askHere([call])),
      () => Promise.all(calls.map((call) => this.#post([call]))),
    );
  }

  /** Makes one call, whose failure is thrown. */
  *call(syscall: string, path: string, call: Call): Steps<number> {
    return resultOf(yield* this.ask(call), syscall, path);
  }

  /** Makes calls whose answer changes nothing, without waiting if it can. */
  tell(...calls: Call[]): void {
    if (this.#helper && !currentExit()) this.#post(calls);
    else this.#askHere(calls);
  }

  /** Runs steps that only ask this line, such that they can be finished at once. */
  inBackground(steps: Steps<number>): BackgroundWrite {
    let next: ReturnType<typeof steps.next>, failure: Failure | undefined;
    let asked: Posted | undefined;
    const advance = (answer?: unknown): void => {
      asked = undefined;
      try {
        next = steps.next(answer);
      } catch (error) {
        failure = { error };
      }
    };
    const run = async (): Promise<void> => {
      for (advance(); !failure && !next.done;) {
        const answered = next.value.awaiting();
        asked = this.#last;
        const answer = await answered;
        if (asked) advance(answer);
      }
    };
    return {
      ready: run(),
      finish: () => {
        if (asked && !asked.answer) this.drain();
        if (asked) advance(asked.answer);
        while (!failure && !next.done) advance(next.value.blocking());
        if (failure) throw failure.error;
        return next.value as number;
      },
    };
  }

  #post(calls: readonly Call[]): Promise<Reply> {
    const { promise, resolve } = Promise.withResolvers<Reply>();
    const job = this.#start().run(calls, () => this.#settle(posted));
    const posted: Posted = { calls, job, promise, resolve };
    if (this.#posted.size === 0) this.#becomeBusy();
    this.#posted.add(posted);
    this.#last = posted;
    return promise;
  }

  /** Blocks until all is answered. The helper may not even have started yet. */
  drain(): void {
    const all = [...this.#posted];
    // From the last, or the helper would go on with the next meanwhile.
    for (const { job } of all.toReversed()) job.stop(0);
    for (const posted of all) {
      posted.job.stop(Infinity);
      this.#settle(posted);
    }
  }

  atExit(): void {
    this.drain();
  }

  #start(): HelperThread {
    if (this.#helper) return this.#helper;
    this.#helper = sharedHelper(
      `mount ${this.#device}`,
      this.#libc.dialect,
      SYMBOLS,
    );
    this.#helper.run([["getpid"]], () => {
      this.#started = true;
      this.#silentSince = clock();
    });
    return this.#helper;
  }

  #becomeBusy(): void {
    this.#silentSince = clock();
    this.#keepAlive = startTimer(() => {}, Infinity);
    addExitTask(this);
  }

  #settle(posted: Posted): void {
    if (posted.answer) return;
    const { job, calls } = posted;
    const failed = calls.find((_, index) => job.resultOf(index) < 0);
    const interrupted = failed && job.errno === constants.errno.EINTR &&
      calls.length === 1 && calls[0][0] !== "close";
    posted.resolve(
      posted.answer = job.done && !interrupted
        ? {
          result: job.result,
          code: failed && errnoName(job.errno),
          failed,
        }
        : this.#run(calls),
    );
    this.#posted.delete(posted);
    this.#silentSince = clock();
    if (this.#posted.size > 0) return;
    stopTimer(this.#keepAlive);
    removeExitTask(this);
  }

  #askHere(calls: readonly Call[]): Reply {
    if (this.#posted.size > 0) this.drain();
    return this.#run(calls);
  }

  #run(calls: readonly Call[]): Reply {
    let answer: Answer = { result: 0, code: undefined };
    for (const call of calls) {
      answer = this.#runHere(call);
      if (answer.code) return { ...answer, failed: call };
    }
    return answer;
  }
}
