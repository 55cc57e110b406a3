import type { Wait } from "../lock/wait.ts";
import type { Steps } from "../steps.ts";
import type { Batch } from "./batch.ts";

/** Ends an attempt that a synchronous caller has overtaken. */
export const INTERRUPTED: unique symbol = Symbol("interrupted");

/** Where a log's records go. */
export interface Outlet {
  /** Whether an attempt in this thread would wait, or cost another its place. */
  readonly isBusy: boolean;
  /** Whether it keeps other writers out just now. */
  readonly holdsLock: boolean;
  /**
   * One attempt, which writes some of `batch` or makes way for it. It keeps its
   * lock only if it fails inside a record, so that the next can finish that.
   */
  put(batch: Batch, wait: Wait): Steps<void>;
  /** The same, cheaply, where nothing is in the way. Says if it wrote the batch. */
  putAtOnce?(batch: Batch, now: number): boolean;
  /** An attempt without the lock, as a last resort. Only where that can help. */
  force?(batch: Batch): Steps<void>;
  /** Finishes the write under way, and ends its attempt. */
  interrupt(): void;
  /** The same, and unlocks even inside a record, which has been given up. */
  letGo(): void;
  /** Syncs what was written since the last call. */
  sync(): Promise<void>;
  syncSync(): void;
  close(): Promise<void>;
}
