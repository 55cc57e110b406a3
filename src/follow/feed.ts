import { onAbort } from "../abort.ts";
import type { Follower } from "./follower.ts";

interface Controller<T> {
  enqueue(item: T): void;
  error(reason: unknown): void;
}

/** Items that were pulled, and that iteration takes without the stream's queue. */
export interface Shortcut<T> {
  isOpen: boolean;
  items: T[];
  at: number;
}

/** The underlying source of a stream. */
export interface Feed<T> {
  readonly shortcut: Shortcut<T>;
  start(controller: Controller<T>): Promise<void>;
  pull(controller: Controller<T>): Promise<void>;
  cancel(): void;
}

const dropped = new FinalizationRegistry<() => void>((end) => end());

/**
 * Only a pending `pull` may hold the controller. Whatever else did would keep a
 * stream that was dropped from being collected, and its files from being closed.
 */
export function feedFrom<T>(
  follower: Follower<T>,
  signal: AbortSignal | undefined,
): Feed<T> {
  let stream: WeakRef<Controller<T>> | undefined;
  let forgetSignal: (() => void) | undefined;
  const shortcut: Shortcut<T> = { isOpen: false, items: [], at: 0 };
  const end = (): void => {
    shortcut.items = [];
    forgetSignal?.();
    dropped.unregister(follower);
    follower.end();
  };
  const fail = (reason: unknown): void => {
    end();
    stream?.deref()?.error(reason);
  };
  const abort = (): void => fail(signal!.reason);
  return {
    shortcut,
    async start(controller) {
      stream = new WeakRef(controller);
      if (signal?.aborted) return abort();
      dropped.register(controller, end, follower);
      forgetSignal = onAbort(signal, abort);
      await follower.start().catch(fail);
    },
    async pull(controller) {
      try {
        if (shortcut.at >= shortcut.items.length) {
          // Or the collector would have to move the old items along with the new.
          shortcut.items = [];
          shortcut.items = await follower.read();
          shortcut.at = 0;
        }
        while (shortcut.at < shortcut.items.length) {
          controller.enqueue(shortcut.items[shortcut.at++]);
          if (shortcut.isOpen) break;
        }
      } catch (error) {
        fail(error);
      }
    },
    cancel: end,
  };
}
