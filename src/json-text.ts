/** As `JSON.stringify`, but a bigint, which a table may hold beyond 2^53, becomes a string of its digits. */
export function jsonText(value: unknown): string {
  return JSON.stringify(value, (_key, member) => (typeof member === 'bigint' ? String(member) : member))
}
