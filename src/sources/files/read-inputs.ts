// This file loads almost nothing, so that a command can check its inputs and start threads before all else.
import { projectionOf } from '../../decode/records.js'
import { WorkerPool } from '../../util/worker-pool.js'
import type { Input } from './find-inputs.js'
import type { FileBatch } from './input-progress.js'
import type { PositionOf } from './scheduler.js'
import type { DecodeSettings, DecodingThreads, SplitJobs } from './split-reader.js'

export type { InputProblem } from './faults.js'
export { findInputs, type Input, listInputs } from './find-inputs.js'
export type { FileBatch }

/** How far all threads together may run ahead: about 100,000 small pings. */
const READ_AHEAD_BYTES = 32 << 20
/** Less text than this is decoded in the time that a thread takes to start. */
const LEAST_BYTES_PER_THREAD = 8 << 20
const USUAL_COMPRESSION_RATIO = 16

export interface ReadOptions extends DecodeSettings {
  /** The most threads to decode in, or those that `startDecodingThreads` started. They are stopped at the end. */
  readonly threads: number | DecodingThreads
  /** The last position that was stored for a source. */
  readonly positionOf?: PositionOf
}

/** Decodes whatever the inputs hold beyond their stored positions, in order. */
export async function* readInputs(inputs: readonly Input[], options: ReadOptions): AsyncGenerator<FileBatch> {
  const { limits, lateBefore, lateDays, positionOf = async () => undefined } = options
  const threads = typeof options.threads === 'number' ? startDecodingThreads(inputs, options.threads) : options.threads
  // A projection may be a whole topology, whose functions cannot be sent to a thread.
  const projections = options.projections.map(projectionOf)
  const { Scheduler } = await import('./scheduler.js')
  yield* new Scheduler({ projections, limits, lateBefore, lateDays }, threads, positionOf).batchesOf(inputs)
}

/**
 * Starts up to `threads` threads for `readInputs`, which otherwise does so itself. Called early, it lets them load
 * while the caller does. It starts none for small inputs, nor for one thread, which is then the caller's own.
 */
export function startDecodingThreads(inputs: readonly Input[], threads: number): DecodingThreads {
  // The name is only a hint of how much work there is; the form is told from the content.
  const textBytes = ({ name, size }: Input): number =>
    size * (/\.(gz|zst|jsonlz4)$/i.test(name) ? USUAL_COMPRESSION_RATIO : 1)
  const total = inputs.reduce((sum, input) => sum + textBytes(input), 0)
  const count = Math.min(threads, Math.floor(total / LEAST_BYTES_PER_THREAD))
  const options = { threads: count > 1 ? count : 0, readAhead: READ_AHEAD_BYTES }
  return new WorkerPool<SplitJobs, DecodeSettings>('splits', options).start()
}
