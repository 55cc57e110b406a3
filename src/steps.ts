import { hasCode } from "./errors.ts";

/**
 * Logic with a synchronous and an asynchronous form is written once, as a
 * generator that yields wherever the two differ. On a busy path, declare it at the
 * top level: each evaluation of `function*` makes a prototype, which is slow.
 *
 * @module
 */

interface Step {
  blocking(): unknown;
  awaiting(): unknown;
}

export type Steps<T> = Generator<Step, T, unknown>;

export function* either<T>(
  blocking: () => T,
  awaiting: () => T | Promise<T>,
): Steps<T> {
  return (yield { blocking, awaiting }) as T;
}

export function isBlocking(): Steps<boolean> {
  return either(() => true, () => false);
}

/** For steps that only `runAsync` reaches. */
export function awaited<T>(promise: Promise<T>): Steps<T> {
  return either(() => {
    throw new TypeError("Cannot await in a synchronous call");
  }, () => promise);
}

/** Gives `null` where `steps` fail with one of `codes`. */
export function* orNull<T>(codes: string[], steps: Steps<T>): Steps<T | null> {
  try {
    return yield* steps;
  } catch (error) {
    if (hasCode(error, ...codes)) return null;
    throw error;
  }
}

export function runSync<T>(steps: Steps<T>): T {
  for (let next = steps.next(), value: unknown;;) {
    if (next.done) return next.value;
    try {
      value = next.value.blocking();
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(value);
  }
}

/** What needs no waiting is done before this returns. */
export async function runAsync<T>(steps: Steps<T>): Promise<T> {
  for (let next = steps.next(), value: unknown;;) {
    if (next.done) return next.value;
    try {
      value = next.value.awaiting();
      if (value instanceof Promise) value = await value;
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(value);
  }
}
