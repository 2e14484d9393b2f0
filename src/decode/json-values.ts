// Whole JSON values, for the records that the scanner cannot read as they stand.

export type JsonObject = Readonly<Record<string, unknown>>

const STRING_OR_NON_FINITE = /"[^"\\]*(?:\\.[^"\\]*)*"|NaN|-?Infinity/g

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** Undefined unless `value` is an object with that key of its own. */
export function memberOf(value: unknown, key: string): unknown {
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined
}

/** Undefined if it is not JSON. Like the scanner, it takes Python's `NaN` and `Infinity` for null. */
export function parsed(json: string | Uint8Array): unknown {
  const text = typeof json === 'string' ? json : new TextDecoder().decode(json)
  try {
    return JSON.parse(text)
  } catch {
    try {
      return JSON.parse(text.replace(STRING_OR_NON_FINITE, (found) => (found[0] === '"' ? found : 'null')))
    } catch {
      return undefined
    }
  }
}
