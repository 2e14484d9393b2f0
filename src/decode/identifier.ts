/** Ids become keys in the store and on Kafka. */
export const LONGEST_ID = 1024
/** What Firefox sends in place of a client id once telemetry is turned off. */
export const PLACEHOLDER_CLIENT_ID = 'c0ffeec0-ffee-c0ff-eec0-ffeec0ffeec0'

// biome-ignore lint/suspicious/noControlCharactersInRegex: Unicode counts the four separator controls as space
const SPACE = /[\p{White_Space}\x1c-\x1f]/u
const BRACE = /[{}]/

/** From `0` to `z` there is no space and no brace. */
const isKept = (code: number): boolean => code >= 0x30 && code <= 0x7a

/** A loop, because a pattern anchored at the end takes quadratic time on a long run. */
function strip(text: string, unwanted: RegExp): string {
  let start = 0
  let end = text.length
  while (start < end && unwanted.test(text[start])) start++
  while (start < end && unwanted.test(text[end - 1])) end--
  return text.slice(start, end)
}

/** A client or document id trimmed, stripped of braces and lower-cased; null if nothing is left. */
export function normalId(text: string | null): string | null {
  if (text === null) return null
  if (isKept(text.charCodeAt(0)) && isKept(text.charCodeAt(text.length - 1))) return text.toLowerCase()
  return strip(strip(text, SPACE), BRACE).toLowerCase() || null
}
