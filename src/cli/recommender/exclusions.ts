import { isUtf8 } from 'node:buffer'
import { createReadStream } from 'node:fs'
import { readAll, StreamSource } from '../../sources/files/byte-source.js'
import { plainText } from '../../sources/files/wrappings.js'
import { causeOf, PingmillError } from '../../util/errors.js'

const MOST_BYTES = 64 << 20

/** Takes off a comment, and the quotes and empty cells that a spreadsheet adds. */
function entryOf(line: string): string {
  const cell = line
    .replace(/^\s*#.*|\s#\s.*/, '')
    .replace(/[\s,;]+$/, '')
    .trim()
  return cell.replace(/^"(.*)"$/, (_, quoted) => quoted.replaceAll('""', '"'))
}

function entriesOf(text: string): string[] {
  if (!/^\[\s*["\]]/.test(text)) return text.split(/[\r\n]+/).map(entryOf)
  const entries: unknown[] = JSON.parse(text)
  if (entries.every((entry) => typeof entry === 'string')) return entries
  throw new Error('its array holds something other than ids and names')
}

/** The ids and names in an `--exclude` file, one on each line or as a JSON array. */
export async function readExclusions(
  path: string | undefined,
  notify: (notice: string) => void = console.error,
): Promise<string[]> {
  if (path === undefined) return []
  const source = await plainText(new StreamSource(createReadStream(path)))
  try {
    const bytes = await readAll(source, MOST_BYTES)
    if (source.failure) throw source.failure
    if (!bytes) throw new Error('it is too large for a list of add-ons')
    if (!isUtf8(bytes) || bytes.includes(0)) throw new Error('it is not text in UTF-8; save it as that')
    const entries = entriesOf(bytes.toString().trim()).filter(Boolean)
    if (entries.length === 0) notify(`--exclude ${path} lists no add-on, so it excludes nothing.`)
    return entries
  } catch (error) {
    throw new PingmillError(
      `cannot read --exclude ${path}: ${error instanceof SyntaxError ? 'its JSON is not valid' : causeOf(error)}`,
    )
  } finally {
    await source.close()
  }
}
