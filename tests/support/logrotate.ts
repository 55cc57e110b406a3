import fs from "node:fs";
import { dirname, join } from "node:path";

/** Directives, by the name of the mode. */
export const MODES = {
  create: ["create"],
  nocreate: ["nocreate"],
  compress: ["create", "compress"],
  delaycompress: ["create", "compress", "delaycompress"],
  copytruncate: ["copytruncate"],
  "copytruncate and compress": ["copytruncate", "compress"],
  copy: ["copy"],
  "copy and compress": ["copy", "compress"],
  renamecopy: ["create", "renamecopy"],
  dateext: ["create", "dateext", "dateformat -%Y%m%d-{count}"],
  extension: ["create", "extension .log", "compress"],
  addextension: ["create", "addextension .old"],
  "start 0": ["create", "start 0"],
  olddir: ["create", "olddir old", "createolddir", "compress"],
  shred: ["create", "compress", "shred", "shredcycles 1"],
};

export type Mode = keyof typeof MODES;

/**
 * logrotate takes no lock, so it may compress or copy a renamed file just before
 * the write of someone who has already checked the name. This lets that write end.
 */
export const AWAIT_WRITERS = `postrotate
for file in "$2" "$1.tmp"; do
  [ ! -e "$file" ] || python3 -ISc 'import fcntl; fcntl.lockf(0, fcntl.LOCK_SH)' <"$file"
done
endscript`;

/** Gives a function that gives the command line of the next forced rotation. */
export function logrotate(
  log: string,
  mode: Mode,
  home = dirname(log),
  ...more: string[]
) {
  const config = join(home, "rotate.conf"), state = join(home, "rotate.state");
  let count = 1000;
  return () => {
    // Dated names must differ, and its finest unit is the second.
    const directives = [...MODES[mode], ...more].join("\n")
      .replace("{count}", `${count++}`);
    const text = `"${log}" {\nrotate 1000\nmissingok\n${directives}\n}\n`;
    fs.writeFileSync(config, text, { mode: 0o644 });
    return ["logrotate", "--force", "--state", state, config];
  };
}
