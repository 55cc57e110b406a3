/** Equal for names that some file system takes for one. Part of the protocol. */
export function foldName(name: string): string {
  return name.normalize("NFC").toLowerCase();
}
