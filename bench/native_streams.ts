// The runtimes' own unlocked streams.
import fs from "node:fs";
import { Readable, Writable } from "node:stream";
import { thisRuntime } from "../tests/support/runtimes.ts";

declare const Bun: {
  file(path: string): {
    stream(): ReadableStream<Uint8Array>;
    writer(): { write(chunk: Uint8Array): unknown; end(): unknown };
  };
};

const onDeno = thisRuntime === "deno";

export const READER = {
  deno: "FsFile.readable",
  bun: "Bun.file().stream()",
  node: "fs.createReadStream",
}[thisRuntime];
export const WRITER = {
  deno: "FsFile.writable",
  bun: "WritableStream over FileSink",
  node: "Writable.toWeb(createWriteStream)",
}[thisRuntime];

export async function nativeReadable(
  path: string,
): Promise<ReadableStream<Uint8Array>> {
  if (thisRuntime === "node") {
    return Readable.toWeb(fs.createReadStream(path)) as never;
  }
  return onDeno ? (await Deno.open(path)).readable : Bun.file(path).stream();
}

export async function nativeWritable(
  path: string,
): Promise<WritableStream<Uint8Array>> {
  if (onDeno) return (await Deno.create(path)).writable;
  if (thisRuntime === "node") return Writable.toWeb(fs.createWriteStream(path));
  const sink = Bun.file(path).writer();
  return new WritableStream({
    write(chunk) {
      const result = sink.write(chunk);
      if (result instanceof Promise) return result;
    },
    close: async () => void await sink.end(),
  });
}
