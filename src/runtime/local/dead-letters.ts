import { createHash } from 'node:crypto'
import { bundledSchema } from '../../api/schema.js'
import type { Rejection } from '../../decode/records.js'
import { DEAD_LETTERS_FOLDER } from '../../sinks/paths.js'
import { type Codec, codecFor } from '../../state/avro.js'
import { partsOf, under } from '../../state/keys.js'
import type { ChangeWriter, Entry, Store } from '../../state/store.js'
import { DEAD_LETTERS_KEY, deadLetterKey } from './layout.js'

const BYTES_IN_A_FILE = 32 << 20

const codec: Codec<{ reason: string; origin: string; bytes: Buffer }> = codecFor(bundledSchema('dead-letter'))

/** Letters wait in the store, committed with the position of their input, until they are in a file. */
export function holdDeadLetter(changes: ChangeWriter, number: number, { reason, origin, bytes }: Rejection): void {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
  changes.put(deadLetterKey(number), codec.encode({ reason, origin, bytes: buffer }))
}

/** Named for its first letter, so that writing it again after a crash replaces it and doubles nothing. */
function pathFor([key, value]: Entry): string {
  const number = partsOf(key)[1].slice(-12)
  return `${DEAD_LETTERS_FOLDER}/${number}-${createHash('sha256').update(value).digest('hex').slice(0, 8)}.ndjson`
}

function lineFor([, value]: Entry): string {
  const { reason, origin, bytes } = codec.decode(value)
  return `${JSON.stringify({ reason, origin, bytes: bytes.toString('base64') })}\n`
}

/** Moves the waiting letters into files. `write` must put a file in place whole. */
export async function writeDeadLetters(
  store: Store,
  write: (path: string, text: string) => Promise<void>,
): Promise<void> {
  let letters: Entry[] = []
  let size = 0
  const flush = async (): Promise<void> => {
    await write(pathFor(letters[0]), letters.map(lineFor).join(''))
    await store.write(letters.map(([key]) => [key, null]))
    letters = []
    size = 0
  }
  for await (const entries of store.scan(under(DEAD_LETTERS_KEY))) {
    for (const entry of entries) {
      letters.push(entry)
      size += entry[1].length + 200
      if (size >= BYTES_IN_A_FILE) await flush()
    }
  }
  if (letters.length > 0) await flush()
}
