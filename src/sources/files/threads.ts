import { Worker } from 'node:worker_threads'
import { packageFile } from '../../util/package-files.js'
import type { Input } from './find-inputs.js'
import type { DecodeSettings, Piece, Task } from './task.js'

export interface ThreadSetup {
  /** The number of the first task that no thread has claimed. */
  readonly nextTask: Int32Array
  /** The weight of the batches that this thread has made and the consumer has not reached. */
  readonly unconsumed: Int32Array
  readonly mostUnconsumed: number
}

export interface NumberedTask {
  readonly number: number
  readonly task: Task
}

export interface NumberedPiece {
  readonly number: number
  readonly piece: Piece
}

/** How far all threads together may run ahead: about 100,000 small pings. */
const READ_AHEAD_BYTES = 32 << 20
/** Less text than this is decoded in the time that a thread takes to start. */
const LEAST_BYTES_PER_THREAD = 8 << 20
const USUAL_COMPRESSION_RATIO = 16

const sharedCounter = (): Int32Array => new Int32Array(new SharedArrayBuffer(4))

/** The threads of one `readInputs`. With none, it decodes in the calling thread. */
export class DecodingThreads {
  readonly #workers: Worker[] = []
  /** The pieces that have arrived for each unfinished task. */
  readonly #arrived = new Map<number, { piece: Piece; unconsumed: Int32Array }[]>()
  #submitted = 0
  #failure: unknown
  #wake = (): void => {}

  constructor(readonly count: number) {
    const nextTask = sharedCounter()
    for (let started = 0; started < count; started++) {
      const unconsumed = sharedCounter()
      const workerData: ThreadSetup = { nextTask, unconsumed, mostUnconsumed: READ_AHEAD_BYTES / count }
      const worker = new Worker(packageFile('dist/workers/decode.cjs'), { workerData, execArgv: [] })
      worker.on('message', ({ number, piece }: NumberedPiece) => {
        this.#arrived.get(number)?.push({ piece, unconsumed })
        this.#wake()
      })
      worker.on('error', (error) => {
        this.#failure ??= error
        this.#wake()
      })
      // Until someone waits for it, so that threads that were started early and never used do not keep the process.
      worker.unref()
      this.#workers.push(worker)
    }
  }

  configure(settings: DecodeSettings): void {
    for (const worker of this.#workers) worker.postMessage(settings)
  }

  /** Queues a task. The pieces of tasks must be consumed in the order of submission. */
  submit(task: Task): AsyncIterable<Piece> {
    const number = this.#submitted++
    this.#arrived.set(number, [])
    for (const worker of this.#workers) worker.postMessage({ number, task } satisfies NumberedTask)
    return this.#piecesOf(number)
  }

  async stop(): Promise<void> {
    await Promise.all(this.#workers.map((worker) => worker.terminate()))
  }

  async *#piecesOf(number: number): AsyncGenerator<Piece> {
    for (let isLast = false; !isLast; ) {
      if (this.#failure) throw this.#failure
      const next = this.#arrived.get(number)?.shift()
      if (next) {
        Atomics.sub(next.unconsumed, 0, next.piece.batch.weight)
        Atomics.notify(next.unconsumed, 0)
        isLast = next.piece.isLast
        yield next.piece
      } else await this.#anyMessage()
    }
    this.#arrived.delete(number)
  }

  async #anyMessage(): Promise<void> {
    for (const worker of this.#workers) worker.ref()
    await new Promise<void>((resolve) => (this.#wake = resolve))
    for (const worker of this.#workers) worker.unref()
  }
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
  return new DecodingThreads(count > 1 ? count : 0)
}
