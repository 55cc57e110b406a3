import { fileURLToPath } from "node:url";
import { type Child, launch } from "../tests/support/child.ts";
import { scratch } from "../tests/support/files.ts";
import {
  type Runtime,
  scriptCommand,
  thisRuntime,
} from "../tests/support/runtimes.ts";

/** The command that runs a role of a file in sides/, given as "file.role". */
export function commandFor(
  runtime: Runtime,
  name: string,
  args: unknown[],
): string[] {
  const [file, role] = name.split(".");
  const program = fileURLToPath(new URL(`sides/${file}.ts`, import.meta.url));
  return [...scriptCommand(runtime, program), role, JSON.stringify(args)];
}

/** Has a child do one round, and gives its answer. */
export function ask(child: Child): Promise<number> {
  child.tell();
  return child.next();
}

/**
 * A row's directory and processes. Each side has a process of its own: in a
 * shared one, a side's garbage is collected on the other's time.
 */
export class Stage {
  readonly #stack = new AsyncDisposableStack();
  readonly dir: string = this.#stack.use(scratch()).root;

  start(name: string, ...args: unknown[]): Child {
    return this.startOn(thisRuntime, name, ...args);
  }

  startOn(runtime: Runtime, name: string, ...args: unknown[]): Child {
    return this.#stack.use(launch(commandFor(runtime, name, args)));
  }

  /** Starts a role, and gives the function that takes a sample from it. */
  side(name: string, ...args: unknown[]): () => Promise<number> {
    return this.sideOn(thisRuntime, name, ...args);
  }

  sideOn(
    runtime: Runtime,
    name: string,
    ...args: unknown[]
  ): () => Promise<number> {
    const child = this.startOn(runtime, name, ...args);
    return () => ask(child);
  }

  /** The answer of a role that needs a new process for each sample. */
  async once<T = number>(name: string, ...args: unknown[]): Promise<T> {
    await using child = this.start(name, ...args);
    return await child.next();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }
}
