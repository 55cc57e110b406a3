import { execFileSync } from "node:child_process";
import { makeFile } from "../data.ts";
import { interleave, type Row, verify } from "../harness.ts";
import { READER } from "../native_streams.ts";

/** Loads a server for a second. Gives the microseconds of each request. */
function load(url: string): number {
  const report = execFileSync("wrk", ["-t1", "-c16", "-d1s", url], {
    encoding: "utf8",
  });
  verify("count of failures", /Non-2xx|Socket errors/.test(report), false);
  return 1e6 / Number(report.match(/Requests\/sec:\s*([\d.]+)/)![1]);
}

export const serveSmall: Row = async (stage) => {
  const size = 16 * 1024, path = makeFile(stage.dir, "small", size);
  const side = async (body: string): Promise<() => Promise<number>> => {
    const port = await stage.start("serving.serve", path, body).next();
    const url = `http://127.0.0.1:${port}/`;
    verify("size", (await (await fetch(url)).bytes()).length, size);
    return () => Promise.resolve(load(url));
  };
  const { ours, bytes, theirs, bare } = await interleave(9, {
    ours: await side("openReadable"),
    bytes: await side("readFile"),
    theirs: await side("native"),
    bare: await side("bare"),
  });
  const work = "Serve 16 KiB over HTTP", unit = "µs";
  const row = { unit, peer: READER, theirs };
  return [
    { ...row, work: `${work}, openReadable`, ours, target: 0.9 },
    { ...row, work: `${work}, readFile`, ours: bytes, target: 1 },
    { ...row, work: `${work}, a bare locked stream`, ours: bare },
  ];
};
