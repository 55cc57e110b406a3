import fs from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import { openReadable, readFile } from "../../mod.ts";
import { READ_ONLY } from "../../src/file/open_locked.ts";
import { allocate } from "../../src/io/reads.ts";
import { WHOLE_FILE } from "../../src/range.ts";
import { system } from "../../src/sys/current.ts";
import { play, say } from "../../tests/support/role.ts";
import { thisRuntime } from "../../tests/support/runtimes.ts";
import { nativeReadable } from "../native_streams.ts";

declare const Bun: { serve(options: object): { port: number } };

type Body = Uint8Array | AsyncIterable<Uint8Array>;

/** The least that a locked stream can cost: its eight system calls, and no more. */
function bareLockedStream(path: string): ReadableStream<Uint8Array> {
  const sys = system(), filePath = { path, absolute: path };
  const file = sys.open(filePath, READ_ONLY);
  sys.fstat(file);
  sys.findLock(file, "gate", WHOLE_FILE, "exclusive");
  sys.lock(file, "data", WHOLE_FILE, "shared");
  const { size } = sys.stat(filePath)!;
  return new ReadableStream({
    type: "bytes",
    pull(stream) {
      const chunk = allocate(size);
      sys.readCached!(file, chunk, 0);
      sys.unlock(file, "data", WHOLE_FILE, null);
      sys.close(file);
      stream.enqueue(chunk);
      stream.close();
    },
  });
}

const BODIES: Record<string, (path: string) => Body | Promise<Body>> = {
  openReadable: (path) => openReadable(path),
  readFile: (path) => readFile(path),
  bare: bareLockedStream,
  native: thisRuntime === "node"
    ? (path) => fs.createReadStream(path)
    : nativeReadable,
};

const hostname = "127.0.0.1";

function serveOnNode(bodyOf: () => Body | Promise<Body>): void {
  const server = createServer(async (_, response) => {
    const body = await bodyOf();
    if (body instanceof Uint8Array) return void response.end(body);
    // The load generator hangs up on its last requests, and counts other failures.
    await pipeline(body, response).catch(() => {});
  }).listen(0, hostname, () => say((server.address() as AddressInfo).port));
}

await play({
  /** Says its port. */
  serve(path: string, body: string) {
    const bodyOf = () => BODIES[body](path);
    if (thisRuntime === "node") return serveOnNode(bodyOf);
    const fetch = async () => new Response(await bodyOf() as BodyInit);
    const { port } = thisRuntime === "deno"
      ? Deno.serve({ hostname, port: 0, onListen() {} }, fetch).addr
      : Bun.serve({ hostname, port: 0, fetch });
    say(port);
  },
});
