import { createHash } from 'node:crypto'
import { bundledSchema } from '../../api/schema.js'
import type { Rejection } from '../../decode/records.js'
import type { Destination } from '../../sinks/destination.js'
import { DEAD_LETTERS_FOLDER } from '../../sinks/paths.js'
import { type Codec, codecFor } from '../../state/avro.js'
import { keyOf, partsOf, under } from '../../state/keys.js'
import type { ChangeWriter, Entry, Store } from '../../state/store.js'
import { DEAD_LETTERS_KEY, deadLetterKey, LETTER_FILES_KEY, timestampCodec } from './keys.js'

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

const MICROS_BETWEEN_FILES = 5 * 60_000_000

/** The files of dead letters that a service writes: few, and gone after the retention period. */
export class LetterFiles {
  readonly #store: Store
  readonly #destinations: readonly Destination[]
  #writtenAt = Number.NEGATIVE_INFINITY

  constructor(store: Store, destinations: readonly Destination[]) {
    this.#store = store
    this.#destinations = destinations
  }

  /** The first letter after a quiet spell is written at once, and those that follow it together. */
  async flushIfDue(now: number): Promise<void> {
    if (Math.abs(now - this.#writtenAt) >= MICROS_BETWEEN_FILES) await this.flush(now)
  }

  async flush(now: number): Promise<void> {
    const store = this.#store
    let writtenAt = this.#writtenAt
    await writeDeadLetters(store, async (path, text) => {
      await store.write([[keyOf([LETTER_FILES_KEY, path]), timestampCodec.encode({ at: now })]])
      for (const destination of this.#destinations) await destination.put(path, text)
      writtenAt = now
    })
    this.#writtenAt = writtenAt
  }

  async prune(writtenBefore: number): Promise<void> {
    const store = this.#store
    for await (const entries of store.scan(under(LETTER_FILES_KEY))) {
      for (const [key, value] of entries) {
        if (timestampCodec.decode(value).at >= writtenBefore) return
        for (const destination of this.#destinations) await destination.remove(partsOf(key)[1])
        await store.write([[key, null]])
      }
    }
  }
}
