import { override } from "./seam.ts";

/** Stands for a system call that takes this long. */
export function block(milliseconds: number) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

/** A disk whose first write is slow, and whose later ones hang until `resume`. */
export function stallDisk() {
  const { promise: resumed, resolve: resume } = Promise.withResolvers<void>();
  const disk = {
    resume,
    inThread: 0,
    inBackground: 0,
    ...override((real) => ({
      write(...args) {
        if (disk.inThread++ === 0) {
          block(30);
        }
        return real.write(...args);
      },
      writeInBackground(file, bytes, position) {
        disk.inBackground++;
        const write = real.writeInBackground!(file, bytes, position);
        return { ...write, ready: resumed.then(() => write.ready) };
      },
    })),
  };
  return disk;
}
