import process from "node:process";
import { UnsupportedError } from "../../errors.ts";
import { withoutWarnings } from "./without_warnings.ts";
import { type Ffi, mapValues, open, type Parameter } from "./library.ts";

interface NodeFfi {
  dlopen(name: string, symbols: object): { functions: Record<string, Native> };
  getRawPointer(view: ArrayBufferView): bigint;
  toArrayBuffer(address: bigint, length: number, copy: boolean): ArrayBuffer;
}

type Native = (...args: unknown[]) => unknown;

/** Loads `node:ffi`, which would print that it is experimental. */
function loadNodeFfi(): NodeFfi {
  const ffi = withoutWarnings(() => process.getBuiltinModule("node:ffi"));
  if (ffi) return ffi as unknown as NodeFfi;
  throw new UnsupportedError(
    "Cannot lock files without FFI: use a build of Node.js that has node:ffi, without --no-experimental-ffi",
  );
}

/** Node.js refuses an argument that C and the other runtimes would convert. */
function convert(type: Parameter, value: unknown): unknown {
  if (type === "buffer") return value;
  if (type === "i32") return (value as number) | 0;
  if (type === "u32") return (value as number) >>> 0;
  return type === "i64"
    ? BigInt.asIntN(64, BigInt(value as number))
    : BigInt.asUintN(64, BigInt(value as number));
}

function converting(native: Native, parameters: readonly Parameter[]): Native {
  const passed: unknown[] = parameters.map(() => undefined);
  return (...args) => {
    for (let i = 0; i < passed.length; i++) {
      passed[i] = convert(parameters[i], args[i]);
    }
    const result = native(...passed);
    // Node.js keeps only a buffer's address, so `passed` held it until now.
    for (let i = 0; i < passed.length; i++) passed[i] = undefined;
    return result;
  };
}

export function nodeFfi(): Ffi {
  const node = loadNodeFfi();
  return {
    load: (name, table) =>
      open(name, () => {
        const signatures = mapValues(table, ({ parameters, result }) => ({
          arguments: parameters,
          return: result,
        }));
        const library = node.dlopen(name, signatures);
        const symbols = mapValues(
          library.functions,
          (native, symbol) => converting(native, table[symbol].parameters),
        );
        return { library, symbols };
      }),
    addressOf: (view) => Number(node.getRawPointer(view)),
    memoryAt: (address, length) => node.toArrayBuffer(address, length, false),
  };
}
