// A key is a list of texts joined by U+0000. Escaping keeps any text a single part, and keeps the order of keys
// that of their parts.
const SEPARATOR = '\u0000'
const ESCAPE = '\u0001'
const NEEDS_ESCAPE = new RegExp(`[${SEPARATOR}${ESCAPE}]`)

export interface KeyRange {
  readonly from: string
  /** Not included. */
  readonly until: string
}

export function escapePart(part: string): string {
  if (!NEEDS_ESCAPE.test(part)) return part
  return part.replaceAll(ESCAPE, `${ESCAPE}\u0002`).replaceAll(SEPARATOR, `${ESCAPE}\u0001`)
}

function unescapePart(part: string): string {
  return part.replaceAll(`${ESCAPE}\u0001`, SEPARATOR).replaceAll(`${ESCAPE}\u0002`, ESCAPE)
}

export function keyOf(parts: readonly string[]): string {
  return parts.map(escapePart).join(SEPARATOR)
}

export function partsOf(key: string): string[] {
  // `split` takes twice as long, and every row of every file has a key.
  const parts: string[] = []
  let start = 0
  for (let end = key.indexOf(SEPARATOR); end >= 0; end = key.indexOf(SEPARATOR, start)) {
    parts.push(key.slice(start, end))
    start = end + 1
  }
  parts.push(key.slice(start))
  return key.includes(ESCAPE) ? parts.map(unescapePart) : parts
}

/** The key with more parts, which are already escaped and joined. */
export function extended(key: string, rest: string): string {
  return key + SEPARATOR + rest
}

/** What `extended` added to a key of two parts, with its separator. */
export function afterTwoParts(key: string): string {
  const end = key.indexOf(SEPARATOR, key.indexOf(SEPARATOR) + 1)
  return end < 0 ? '' : key.slice(end)
}

/** The key itself and every key that extends it. */
export function under(key: string): KeyRange {
  return { from: key, until: key + ESCAPE }
}
