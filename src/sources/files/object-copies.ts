// Copies objects of a bucket to temporary files ahead of their turn, so that threads read them like any other file.
import { closeSync, writeFileSync } from 'node:fs'
import { newController } from '../../util/concurrency.js'
import { PingmillError } from '../../util/errors.js'
import { openNamelessFile } from '../../util/nameless-file.js'
import type { Input } from './find-inputs.js'
import type { Position } from './position.js'
import type { StoredObject } from './stored-object.js'

/** A larger object is decoded as it arrives, and takes no disk. */
const LARGEST_COPIED = 32 << 20
/** A request takes far longer to answer than a small object takes to decode. */
const DOWNLOADS_AT_ONCE = 8

export interface OpenedObject {
  readonly start: Position
  /** The open copy, which the caller must close. Without one, the object is to be read as a stream. */
  readonly descriptor?: number
}

async function copyOf(object: StoredObject, signal: AbortSignal): Promise<number> {
  const descriptor = openNamelessFile()
  try {
    for await (const chunk of object.read(0, signal)) writeFileSync(descriptor, chunk)
    return descriptor
  } catch (error) {
    closeSync(descriptor)
    throw error
  }
}

export class ObjectCopies {
  readonly #waiting: Iterator<Input>
  readonly #startOf: (input: Input) => Promise<Position>
  readonly #ahead: Promise<OpenedObject>[] = []
  readonly #controller = newController()

  constructor(inputs: readonly Input[], startOf: (input: Input) => Promise<Position>) {
    this.#waiting = inputs.filter(({ object }) => object).values()
    this.#startOf = startOf
  }

  /** The next of the objects among the inputs. */
  next(): Promise<OpenedObject> {
    while (this.#ahead.length < DOWNLOADS_AT_ONCE) {
      const { done, value: input } = this.#waiting.next()
      if (done) break
      const opening = this.#copyIfSmall(input)
      // A failure is met in its turn.
      opening.catch(() => {})
      this.#ahead.push(opening)
    }
    return this.#ahead.shift() as Promise<OpenedObject>
  }

  async close(): Promise<void> {
    this.#controller.abort()
    for (const outcome of await Promise.allSettled(this.#ahead.splice(0))) {
      if (outcome.status === 'fulfilled' && outcome.value.descriptor !== undefined) closeSync(outcome.value.descriptor)
    }
  }

  async #copyIfSmall(input: Input): Promise<OpenedObject> {
    const start = await this.#startOf(input)
    if (start.isFinished || input.size > LARGEST_COPIED) return { start }
    try {
      return { start, descriptor: await copyOf(input.object as StoredObject, this.#controller.signal) }
    } catch (error) {
      if (error instanceof PingmillError) throw error
      // The disk has no room for it.
      return { start }
    }
  }
}
