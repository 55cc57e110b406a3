import { either, type Steps } from "../steps.ts";
import { system } from "./current.ts";
import { fileSystemOf } from "./file_system.ts";
import type { System } from "./system.ts";

/** Those that take no name or descriptor. */
type Placeless = "borrow" | "descriptorLimit" | "workingDirectory";
type Call = (...args: never[]) => unknown;
type Calls = {
  [
    N in Exclude<keyof System, Placeless> as System[N] extends Call | undefined
      ? N
      : never
  ]-?: NonNullable<System[N]>;
};

/** Spelt out, because a name that is put together is slow to look up. */
const ASYNC_FORMS = new Map<keyof System, keyof System>([
  ["read", "readAsync"],
  ["truncate", "truncateAsync"],
  ["sync", "syncAsync"],
  ["syncName", "syncNameAsync"],
]);

/** A system call as a step. It leaves the thread if it has a form that does, or if it goes to a server. */
export function* syscall<N extends keyof Calls>(
  name: N,
  ...args: Parameters<Calls[N]>
): Steps<ReturnType<Calls[N]>> {
  type Form = (...all: typeof args) => ReturnType<Calls[N]>;
  const asked = fileSystemOf(args[0]).server?.steps(name, args);
  if (asked) return (yield* asked) as ReturnType<Calls[N]>;
  const forms = system() as unknown as Record<string, Form>;
  const blocking = forms[name], awaiting = ASYNC_FORMS.get(name);
  if (!awaiting) return blocking(...args);
  return yield* either(() => blocking(...args), () => forms[awaiting](...args));
}
