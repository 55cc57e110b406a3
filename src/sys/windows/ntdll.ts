import type { Ffi } from "../ffi.ts";
import type { Call, HelperThread } from "../helper_thread.ts";
import { sharedBytes } from "../shared_bytes.ts";
import { sharedHelper } from "../shared_helper.ts";
import { type Handle, type Ntdll, type Pending, Win32Error } from "./win32.ts";

/** File, event, routine, context, outcome, bytes, count, offset and key. */
const TRANSFER = {
  parameters: [
    "i64",
    "u64",
    "u64",
    "u64",
    "buffer",
    "buffer",
    "u32",
    "buffer",
    "u64",
  ],
  result: "i32",
} as const;

const INFORMATION = {
  parameters: ["i64", "buffer", "buffer", "u32", "i32"],
  result: "i32",
} as const;

/**
 * What `ReadFile`, `WriteFile` and `FlushFileBuffers` call. These give their
 * error as their result, so they can be made on any thread.
 */
const NTDLL = {
  NtFlushBuffersFile: { parameters: ["i64", "buffer"], result: "i32" },
  NtQueryInformationFile: INFORMATION,
  NtQuerySecurityObject: {
    parameters: ["i64", "u32", "buffer", "u32", "buffer"],
    result: "i32",
  },
  NtReadFile: TRANSFER,
  NtSetInformationFile: INFORMATION,
  NtSetSecurityObject: { parameters: ["i64", "u32", "buffer"], result: "i32" },
  NtWriteFile: TRANSFER,
  RtlNtStatusToDosError: { parameters: ["i32"], result: "i32" },
} as const;

const STATUS_END_OF_FILE = 0xC0000011 | 0;
const STATUS_BUFFER_TOO_SMALL = 0xC0000023 | 0;
const FileAccessInformation = 8, FileEndOfFileInformation = 20;
const FILE_READ_DATA = 1, FILE_WRITE_DATA = 2, FILE_APPEND_DATA = 4;
const DACL_SECURITY_INFORMATION = 4;
/** The size of an `IO_STATUS_BLOCK`, whose second half is the count. */
const OUTCOME_SIZE = 16;
const MAX_COUNT = 2 ** 30;

/** Describes a call that reports to the given `IO_STATUS_BLOCK`. */
type Request = (outcome: Uint8Array) => Call;

function largeInteger(value: number): Uint8Array {
  return new Uint8Array(BigInt64Array.of(BigInt(value)).buffer);
}

function transfer(
  name: "NtReadFile" | "NtWriteFile",
  handle: Handle,
  bytes: Uint8Array,
  position: number,
): Request {
  const count = Math.min(bytes.length, MAX_COUNT);
  const offset = largeInteger(position);
  return (outcome) => [name, handle, 0, 0, 0, outcome, bytes, count, offset, 0];
}

function resize(handle: Handle, length: number): Request {
  const end = largeInteger(length), kind = FileEndOfFileInformation;
  return (outcome) => ["NtSetInformationFile", handle, outcome, end, 8, kind];
}

function flush(handle: Handle): Request {
  return (outcome) => ["NtFlushBuffersFile", handle, outcome];
}

export function bindNtdll(ffi: Ffi): Ntdll {
  const c = ffi.load("ntdll.dll", NTDLL);
  const byName = c as unknown as Record<string, (...args: unknown[]) => number>;
  const ownOutcome = new Uint8Array(OUTCOME_SIZE);
  let helper: HelperThread | undefined;

  function check(status: number): void {
    if (status < 0) throw new Win32Error(c.RtlNtStatusToDosError(status));
  }

  function countOf(status: number, outcome: Uint8Array): number {
    if (status === STATUS_END_OF_FILE) return 0;
    check(status);
    return new DataView(outcome.buffer).getUint32(8, true);
  }

  function run(request: Request): number {
    const [name, ...args] = request(ownOutcome);
    return countOf(byName[name](...args), ownOutcome);
  }

  function start(request: Request): Pending {
    helper ??= sharedHelper("writes", { library: "ntdll.dll" }, NTDLL);
    const outcome = sharedBytes(OUTCOME_SIZE);
    const { job, ended } = helper.runToEnd(request(outcome));
    return {
      ready: ended,
      finish() {
        job.stop(Infinity);
        return job.done ? countOf(job.result, outcome) : run(request);
      },
    };
  }

  return {
    read: (handle, into, position) =>
      run(transfer("NtReadFile", handle, into, position)),
    write: (handle, bytes, position) =>
      run(transfer("NtWriteFile", handle, bytes, position)),
    resize: (handle, length) => void run(resize(handle, length)),
    flush: (handle) => void run(flush(handle)),

    startRead(handle, into, position) {
      const bytes = sharedBytes(Math.min(into.length, MAX_COUNT));
      const read = start(transfer("NtReadFile", handle, bytes, position));
      return {
        ready: read.ready,
        finish() {
          const count = read.finish();
          into.set(bytes.subarray(0, count));
          return count;
        },
      };
    },
    startWrite: (handle, bytes, position) =>
      start(transfer("NtWriteFile", handle, bytes, position)),
    startResize: (handle, length) => start(resize(handle, length)),
    startFlush: (handle) => start(flush(handle)),

    accessOf(handle) {
      const mask = new Uint32Array(1), kind = FileAccessInformation;
      check(c.NtQueryInformationFile(handle, ownOutcome, mask, 4, kind));
      const write = (mask[0] & (FILE_WRITE_DATA | FILE_APPEND_DATA)) !== 0;
      return {
        read: (mask[0] & FILE_READ_DATA) !== 0,
        write,
        append: write && (mask[0] & FILE_WRITE_DATA) === 0,
      };
    },

    getAcl(handle) {
      const needed = Uint32Array.of(512), kind = DACL_SECURITY_INFORMATION;
      for (;;) {
        const acl = new Uint8Array(needed[0]);
        const status = c
          .NtQuerySecurityObject(handle, kind, acl, acl.length, needed);
        if (status === STATUS_BUFFER_TOO_SMALL) continue;
        check(status);
        return acl.subarray(0, needed[0]);
      }
    },

    setAcl: (handle, acl) =>
      check(c.NtSetSecurityObject(handle, DACL_SECURITY_INFORMATION, acl)),
  };
}
