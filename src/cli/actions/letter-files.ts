import { existsSync } from 'node:fs'
import { open, readdir } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { DEAD_LETTER_BYTES } from '../../decode/records.js'
import type { Letter } from '../../runtime/kafka/tools/letters.js'
import { MANIFEST_PATH } from '../../sinks/manifest.js'
import { DEAD_LETTERS_FOLDER } from '../../sinks/paths.js'
import { isS3Url } from '../../util/addresses.js'
import { causeOf, PingmillError, UsageError } from '../../util/errors.js'

function parseLetter(line: string, id: number): Letter | undefined {
  try {
    const { reason, origin, bytes } = JSON.parse(line.trim())
    if (![reason, origin, bytes].every((member) => typeof member === 'string')) return undefined
    const kept = Buffer.from(bytes, 'base64')
    // A file does not say how long the record was, so one of just the length that is kept counts as cut.
    return { id, reason, origin, bytes: kept, isCut: kept.length >= DEAD_LETTER_BYTES }
  } catch {
    return undefined
  }
}

/** A file is named for the number of its first letter. */
async function* lettersInFile(path: string): AsyncGenerator<Letter> {
  const first = Number.parseInt(basename(path), 10) || 1
  const file = await open(path)
  try {
    let lines = 0
    for await (const line of file.readLines()) {
      const letter = parseLetter(line, first + lines++)
      if (letter) yield letter
      else if (line.trim()) throw new PingmillError(`${path}:${lines} is not a dead letter; mend or remove that line`)
    }
  } finally {
    await file.close()
  }
}

/** The letters of an output folder, or of its dead-letters/ itself. */
export async function* lettersInFolder(out: string): AsyncGenerator<Letter> {
  if (isS3Url(out)) throw new UsageError(`copy ${out}/${DEAD_LETTERS_FOLDER} to a folder, and give that`)
  const folder = basename(out) === DEAD_LETTERS_FOLDER ? out : join(out, DEAD_LETTERS_FOLDER)
  if (!existsSync(folder)) {
    if (existsSync(join(out, MANIFEST_PATH))) return
    throw new PingmillError(
      `${out} has no ${DEAD_LETTERS_FOLDER} and no ${MANIFEST_PATH}; give the --out of run or serve`,
    )
  }
  try {
    const names = (await readdir(folder)).filter((name) => /^[^.].*\.ndjson$/.test(name))
    for (const name of names.sort()) yield* lettersInFile(join(folder, name))
  } catch (error) {
    throw error instanceof PingmillError ? error : new PingmillError(`cannot read ${folder}: ${causeOf(error)}`)
  }
}
