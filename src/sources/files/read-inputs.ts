// This file loads almost nothing, so that a command can check its inputs and start threads before all else.
import type { Input } from './find-inputs.js'
import type { InputBatch } from './reading.js'
import type { PositionOf } from './schedule.js'
import type { DecodeSettings } from './task.js'
import { type DecodingThreads, startDecodingThreads } from './threads.js'

export { findInputs, type Input } from './find-inputs.js'
export type { InputProblem } from './problem.js'
export { type DecodingThreads, type InputBatch, startDecodingThreads }

export interface ReadOptions extends DecodeSettings {
  /** The most threads to decode in, or those that `startDecodingThreads` started. They are stopped at the end. */
  readonly threads: number | DecodingThreads
  /** The last position that was stored for a source. */
  readonly positionOf?: PositionOf
}

/** Decodes whatever the inputs hold beyond their stored positions, in order. */
export async function* readInputs(inputs: readonly Input[], options: ReadOptions): AsyncGenerator<InputBatch> {
  const { limits, lateBefore, positionOf = async () => undefined } = options
  const threads = typeof options.threads === 'number' ? startDecodingThreads(inputs, options.threads) : options.threads
  // A reader may be a whole topology, and functions cannot be sent to a thread.
  const readers = options.readers.map(({ reads, fields }) => ({ reads, fields }))
  const { Schedule } = await import('./schedule.js')
  yield* new Schedule({ readers, limits, lateBefore }, threads, positionOf).batchesOf(inputs)
}
