// System calls are failed in tests/seam. This fails what users' tools can break.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as m from "../../mod.ts";
import { SinkStream } from "../../src/stream/sink_stream.ts";
import { RW, scratch } from "../support/files.ts";
import { countDescriptors } from "../support/seam.ts";

const BROKEN = new Error("broken by a tool");

/** Throws at the nth stream that is made or abort listener that is added. */
function tripwire(nth: number) {
  const trip = () => {
    if (--nth === 0) throw BROKEN;
  };
  const tripping = <T extends object>(real: T) =>
    new Proxy(real, {
      construct: (
        ...args
      ) => (trip(), Reflect.construct(...args as [never, never, never])),
    });
  const { signal } = new AbortController();
  signal.addEventListener = trip;
  const Readable = ReadableStream, Writable = Object.getPrototypeOf(SinkStream);
  globalThis.ReadableStream = tripping(Readable);
  Object.setPrototypeOf(SinkStream, tripping(Writable));
  return {
    signal,
    tripped: () => nth <= 0,
    [Symbol.dispose]() {
      globalThis.ReadableStream = Readable;
      Object.setPrototypeOf(SinkStream, Writable);
    },
  };
}

type Call = (path: string, signal: AbortSignal) => Promise<unknown>;

const writable =
  (options: m.OpenWritableOptions): Call => async (path, signal) =>
    (await m.openWritable(path, { ...options, signal, durable: false }))
      .close();

/** The handle outlives the failure, and must hold no lock afterwards. */
const onHandle = (
  use: (file: m.LockableFile, signal: AbortSignal) => Promise<unknown>,
): Call =>
async (path, signal) => {
  await using file = await m.open(path, RW);
  try {
    await use(file, signal);
  } finally {
    await (await m.open(path, { ...RW, lock: "exclusive", timeout: 0 }))
      .close();
  }
};

const ON_ANY_NAME: Record<string, Call> = {
  "openWritable": writable({}),
  "an appending openWritable": writable({ append: true }),
  "an atomic openWritable": writable({ atomic: true }),
  // Only a change that has to be awaited listens to the signal.
  "update": (path, signal) =>
    m.update(path, () => Promise.resolve("new"), { signal }),
  "writeFile": (path, signal) =>
    m.writeFile(path, new Blob(["new"]), { signal }),
  "openLog": async (path, signal) =>
    (await m.openLog(path, { signal })).close(),
  "file.readable": onHandle(async (file, signal) => {
    for await (const _ of file.readable({ signal }));
  }),
  "file.writable": onHandle(async (file, signal) => {
    await using out = file.writable({ signal });
    await out.write("new");
  }),
};
const ON_A_FILE: Record<string, Call> = {
  ...ON_ANY_NAME,
  "openReadable": async (path, signal) =>
    (await m.openReadable(path, { signal })).cancel(),
  "transform": (path, signal) =>
    m.transform(path, new TransformStream(), { signal }),
  "follow": async (path, signal) => {
    for await (const _ of m.follow(path, { signal })) break;
  },
};
const ON_NO_FILE: Record<string, Call> = {
  ...ON_ANY_NAME,
  "createOnce": (path, signal) =>
    m.createOnce(path, (out) => out.write("new"), { signal }),
};

for (
  const [state, content, calls] of [
    ["an existing", "old", ON_A_FILE],
    ["a missing", undefined, ON_NO_FILE],
  ] as const
) {
  describe(`a throw while setting up on ${state} file`, () => {
    for (const [name, call] of Object.entries(calls)) {
      it(`leaves nothing of ${name} behind`, async () => {
        for (let nth = 1;; nth++) {
          using dir = scratch();
          const path = dir.file("file", content);
          using descriptors = countDescriptors();
          {
            using wire = tripwire(nth);
            const outcome = await call(path, wire.signal).catch((e) => e);
            if (!wire.tripped()) return assert(nth > 1, `${outcome}`);
            assertEquals(outcome, BROKEN);
          }
          await m.update(path, () => "next", { timeout: 0, durable: false });
          assertEquals([dir.names(), descriptors.open], [["file"], 0]);
        }
      });
    }
  });
}
