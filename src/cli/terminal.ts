// How the commands word, lay out and print what they say.
import { causeOf, codeOf, PingmillError } from '../util/errors.js'
import { jsonText } from '../util/text.js'

/** A ping's text must not move the cursor or start a line of its own. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (control) => `\\u{${control.codePointAt(0)?.toString(16)}}`)
}

/** Fails the command with a line for each message, if there is one. */
export function throwIfAny(messages: readonly string[]): void {
  if (messages.length > 0) throw new PingmillError(messages.map(printable).join('\npingmill: '))
}

export function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(1)} MB`
}

/** A path under a folder or an S3 prefix, as the user gave it. */
export function pathUnder(place: string, path: string): string {
  return `${place.replace(/[\\/]+$/, '')}/${path}`
}

/** A longer cell pushes the rest of its own row aside, and no other. */
const WIDEST_COLUMN = 72

/** Each row as a line, with its cells in columns. */
export function aligned(rows: readonly (readonly string[])[], alignsRight: (column: number) => boolean): string[] {
  const longestIn = (column: number): number => rows.reduce((most, row) => Math.max(most, row[column].length), 0)
  const widths = rows[0].map((_, column) => Math.min(WIDEST_COLUMN, longestIn(column)))
  const pad = (cell: string, column: number): string =>
    alignsRight(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column])
  return rows.map((row) => row.map(pad).join('  ').trimEnd())
}

/** JSON that is safe on a terminal: `JSON.stringify` escapes only the first 32 control characters. */
export function jsonLine(value: unknown): string {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
  return `${jsonText(value).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (text) => text.split('').map(escaped).join(''))}\n`
}

function exitOnFailedOutput(error: Error): never {
  if (codeOf(error) === 'EPIPE') process.exit(0)
  console.error(`pingmill: cannot write to standard output: ${causeOf(error)}`)
  process.exit(1)
}

/** Waits for a slow reader. A reader that has left, as `head` does, ends the process quietly. */
export function print(text: string | Uint8Array): Promise<void> {
  return new Promise((resolve) => {
    process.stdout.write(text, (error) => (error ? exitOnFailedOutput(error) : resolve()))
  })
}
