// logrotate's `shred` overwrites a rotated file from its start, empties it and
// removes it, once its gzip is whole. So these are asked after a first read.
import type { Steps } from "../steps.ts";
import type { FollowedFile } from "./followed_file.ts";
import { type Entry, predates } from "./listing.ts";
import type { Search } from "./search.ts";

/**
 * Gives the gzip to read instead, if the shredding of `original` has begun. One
 * from before `since` was left by an earlier file of that name.
 */
export function* gzipIfShredded(
  search: Search,
  original: Entry,
  since: bigint,
): Steps<Entry | undefined> {
  const path = `${original.filePath.absolute}.gz`;
  const gzip = search.listing.rotated.find(({ filePath }) =>
    filePath.absolute === path
  );
  if (!gzip || predates(gzip, since)) return;
  const head = yield* search.headOf(original);
  const trueHead = yield* search.headOf(gzip);
  const differs = head && trueHead?.some((byte, i) => byte !== head[i]);
  return differs ? gzip : undefined;
}

/** Whether a gzip has to stand in for `file`, which was empty when it was opened. */
export function* wasShreddedUnread(
  search: Search,
  file: FollowedFile,
  previous: FollowedFile | undefined,
): Steps<boolean> {
  const source = file.source!, since = source.status.modified;
  // With its first bytes known, a read notices any later shredding.
  yield* file.attach(source);
  const { rotated } = yield* search.begin();
  const { id, links, size, modified } = yield* source.inspect();
  const isIt = ({ status }: Entry): boolean => status.id === id;
  const isChanged = modified !== since;
  const mayBeArchived = links > 0 && isChanged;
  const original = rotated.find(isIt) ??
    (mayBeArchived ? (yield* search.findAnywhere(file, isIt))?.entry : null);
  const isGone = links === 0 && size === 0 && isChanged;
  const gzip = original
    ? yield* gzipIfShredded(search, original, since)
    : isGone &&
      rotated.findLast((entry) => entry.compression && !predates(entry, since));
  if (!gzip || !previous) return !!gzip;
  return !(yield* search.find(previous, (entry) => entry === gzip));
}
