import { countsOf } from '../../../engine/counts.js'
import type { Destination } from '../../../sinks/destination.js'
import { keyOf, partsOf, under } from '../../../state/keys.js'
import { writeDeadLetters } from '../dead-letters.js'
import type { EmbeddedEngine } from '../embedded-engine.js'
import { LETTER_FILES_KEY, momentCodec } from './layout.js'

const MICROS_BETWEEN_FILES = 5 * 60_000_000

/** The files of dead letters that a service writes: few, and gone after the retention period. */
export class LetterFiles {
  readonly #engine: EmbeddedEngine
  readonly #destinations: readonly Destination[]
  /** How many records had been rejected at the last flush. Letters may be waiting from before the start. */
  #flushed: number | undefined
  #writtenAt = Number.NEGATIVE_INFINITY

  constructor(engine: EmbeddedEngine, destinations: readonly Destination[]) {
    this.#engine = engine
    this.#destinations = destinations
  }

  /** The first letter after a quiet spell is written at once, and those that follow it together. */
  async flushIfDue(now: number): Promise<void> {
    if (Math.abs(now - this.#writtenAt) >= MICROS_BETWEEN_FILES) await this.flush(now)
  }

  async flush(now: number): Promise<void> {
    const { store, progress } = this.#engine
    const { rejected } = countsOf(progress)
    if (rejected === this.#flushed) return
    let writtenAt = this.#writtenAt
    await writeDeadLetters(store, async (path, text) => {
      await store.write([[keyOf([LETTER_FILES_KEY, path]), momentCodec.encode({ at: now })]])
      for (const destination of this.#destinations) await destination.put(path, text)
      writtenAt = now
    })
    this.#writtenAt = writtenAt
    this.#flushed = rejected
  }

  async prune(writtenBefore: number): Promise<void> {
    const { store } = this.#engine
    for await (const entries of store.scan(under(LETTER_FILES_KEY))) {
      for (const [key, value] of entries) {
        if (momentCodec.decode(value).at >= writtenBefore) return
        for (const destination of this.#destinations) await destination.remove(partsOf(key)[1])
        await store.write([[key, null]])
      }
    }
  }
}
