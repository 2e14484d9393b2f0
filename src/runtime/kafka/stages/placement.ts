/** The task for a client or a group, by FNV-1a over UTF-16 code units. Stored state depends on it. */
export function partitionOfText(text: string, partitions: number): number {
  let hash = 0x811c9dc5
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193)
  // Its low bits are its weakest.
  return (hash >>> 8) % partitions
}
