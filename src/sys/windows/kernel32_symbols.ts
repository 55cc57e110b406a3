/**
 * Handles are returned as `i32`: a 64-bit result is a BigInt, and allocating it
 * could overwrite the last error.
 */
export const KERNEL32 = {
  CloseHandle: { parameters: ["i64"], result: "i32" },
  CreateFileW: {
    parameters: ["buffer", "u32", "u32", "u64", "u32", "u32", "u64"],
    result: "i32",
  },
  CreateMutexW: { parameters: ["u64", "i32", "buffer"], result: "i32" },
  GetCurrentDirectoryW: { parameters: ["u32", "buffer"], result: "i32" },
  GetFileInformationByHandle: { parameters: ["i64", "buffer"], result: "i32" },
  GetFileInformationByHandleEx: {
    parameters: ["i64", "i32", "buffer", "u32"],
    result: "i32",
  },
  GetFileType: { parameters: ["i64"], result: "i32" },
  GetLastError: { parameters: [], result: "i32" },
  LockFileEx: {
    parameters: ["i64", "u32", "u32", "u32", "u32", "buffer"],
    result: "i32",
  },
  ReleaseMutex: { parameters: ["i64"], result: "i32" },
  ReOpenFile: { parameters: ["i64", "u32", "u32", "u32"], result: "i32" },
  SetFileInformationByHandle: {
    parameters: ["i64", "i32", "buffer", "u32"],
    result: "i32",
  },
  SetFilePointerEx: {
    parameters: ["i64", "i64", "buffer", "u32"],
    result: "i32",
  },
  Sleep: { parameters: ["u32"], result: "i32" },
  UnlockFileEx: {
    parameters: ["i64", "u32", "u32", "u32", "buffer"],
    result: "i32",
  },
  WaitForSingleObject: { parameters: ["i64", "u32"], result: "i32" },
} as const;
