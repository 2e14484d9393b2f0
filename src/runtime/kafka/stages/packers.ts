import { availableParallelism } from 'node:os'
import { Worker } from 'node:worker_threads'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { packageFile } from '../../../util/package-files.js'
import { rawRecordOf } from '../raw-records.js'
import type { Packed, PackingAnswer, PackingJob, PackingSetup } from './packing.js'

/** More would only wait for the folds, which run in the main thread. */
const MOST_THREADS = Math.min(Math.max(availableParallelism() - 1, 1), 4)
const MOST_SPARES = 8
const USUAL_BYTES = 5 << 20

/** A thread with the jobs that it has yet to answer, in their order. */
interface Packer {
  readonly worker: Worker
  readonly waiting: { resolve(answer: PackingAnswer): void; reject(error: unknown): void }[]
}

/** The threads that decode for all of an instance's decode tasks. They start as the work asks for them. */
export class Packers {
  readonly #setup: PackingSetup
  readonly #packers: Packer[] = []
  readonly #spareMemory: ArrayBuffer[] = []

  constructor(setup: PackingSetup) {
    this.#setup = setup
    this.#start()
  }

  /** It keeps none of the records' bytes. */
  async pack(records: readonly KafkaRecord[], source: number, lateBefore: number): Promise<Packed> {
    const size = records.reduce((sum, { value }) => sum + (value?.length ?? 0), 0)
    const memory = (size <= USUAL_BYTES && this.#spareMemory.pop()) || new ArrayBuffer(Math.max(size, USUAL_BYTES))
    const job: PackingJob = { source, lateBefore, memory, lengths: [], times: [], attributes: [] }
    const target = new Uint8Array(memory)
    let end = 0
    for (const record of records) {
      const { bytes, time, attributes } = rawRecordOf(record, '')
      target.set(bytes, end)
      end += bytes.length
      job.lengths.push(bytes.length)
      job.times.push(time)
      job.attributes.push(attributes)
    }

    const { worker, waiting } = this.#leastBusy()
    const answer = await new Promise<PackingAnswer>((resolve, reject) => {
      waiting.push({ resolve, reject })
      worker.postMessage(job, [memory])
    })
    const hasRoom = this.#spareMemory.length < MOST_SPARES
    if (hasRoom && size <= USUAL_BYTES) this.#spareMemory.push(answer.memory)
    return answer
  }

  async close(): Promise<void> {
    await Promise.all(this.#packers.map(({ worker }) => worker.terminate()))
  }

  #leastBusy(): Packer {
    const [idlest] = this.#packers.toSorted((a, b) => a.waiting.length - b.waiting.length)
    return idlest && (idlest.waiting.length === 0 || this.#packers.length >= MOST_THREADS) ? idlest : this.#start()
  }

  #start(): Packer {
    const worker = new Worker(packageFile('dist/workers/packing.cjs'), { workerData: this.#setup, execArgv: [] })
    const packer: Packer = { worker, waiting: [] }
    worker.on('message', (answer: PackingAnswer) => packer.waiting.shift()?.resolve(answer))
    worker.on('error', (error) => {
      this.#packers.splice(this.#packers.indexOf(packer), 1)
      for (const { reject } of packer.waiting) reject(error)
    })
    this.#packers.push(packer)
    return packer
  }
}
