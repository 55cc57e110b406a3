import "./portable.ts";
import { system } from "../../src/sys/current.ts";
import type { Status, System } from "../../src/sys/system.ts";

/** Replaces system calls until the end of the `using` scope. */
export function override(make: (real: System) => Partial<System>) {
  const sys = system();
  const real = { ...sys };
  const changes = make(real);
  Object.assign(sys, changes);
  return {
    [Symbol.dispose]() {
      for (const name in changes) {
        Reflect.set(sys, name, Reflect.get(real, name));
      }
    },
  };
}

export type Interceptor = (
  name: string,
  args: unknown[],
  proceed: () => unknown,
) => unknown;

function wrapCalls<T extends object>(
  calls: T,
  prefix: string,
  interceptor: Interceptor,
): T {
  return Object.fromEntries(
    Object.entries(calls).map(([name, call]) => [
      name,
      name === "fileSystem"
        ? call
        : typeof call === "function"
        ? (...args: unknown[]) =>
          interceptor(prefix + name, args, () => call(...args))
        : call && typeof call === "object"
        ? wrapCalls(call, `${name}.`, interceptor)
        : call,
    ]),
  ) as T;
}

/** Sends every system call through `interceptor`. */
export function intercept(interceptor: Interceptor) {
  return override((real) => wrapCalls(real, "", interceptor));
}

/** Records the names of the calls that match, with sync and async forms alike. */
export function trace(pattern: RegExp) {
  const calls: string[] = [];
  const undo = intercept((name, _args, proceed) => {
    const plain = name.replace(/Async$|InBackground$/, "");
    if (pattern.test(plain)) calls.push(plain);
    return proceed();
  });
  return { calls, ...undo };
}

/**
 * Counts the descriptors that are opened from now on, and not closed. An earlier
 * test's follower may still be about to close its own.
 */
export function countDescriptors() {
  const files = new Set<unknown>();
  return {
    get open() {
      return files.size;
    },
    ...intercept((name, args, proceed) => {
      if (name === "close") files.delete(args[0]);
      const result = proceed();
      if (result && (name === "open" || name === "unnamed.open")) {
        files.add(result);
      }
      return result;
    }),
  };
}

/** As FAT on macOS does. */
export function oneIdForEmptyFiles() {
  const blur = (status: Status): Status =>
    status.kind === "file" && status.size === 0
      ? { ...status, id: "1:999999999", sharesId: true }
      : status;
  return override((real) => ({
    fstat: (file) => blur(real.fstat(file)),
    stat(filePath) {
      const status = real.stat(filePath);
      return status && blur(status);
    },
  }));
}
