import { causeOf, codeOf } from '../../util/errors.js'
import { jsonText } from '../../util/text.js'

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
