// Decodes records that are already in memory, in worker threads or in the caller's.
import { moving, serveJobs, WorkerPool } from '../util/worker-pool.js'
import type { Block } from './block.js'
import { BlockEncoder, type EncodedBatch, type TimeLimits } from './block-encoder.js'
import { type Limits, type Projection, projectionOf, type RawRecord, type Rejection } from './records.js'
import { checkLimits } from './scanner.js'
import { withOrigin } from './survey.js'

export interface DecodedBatch<Encoded = Block> extends EncodedBatch<Encoded> {
  readonly rejected: readonly (Rejection & { readonly index: number })[]
}

export interface DecodeOptions extends TimeLimits {
  /** Leaves each block's pings in input order. Otherwise they are sorted by client. */
  readonly keepOrder?: boolean
  /** Where the records come from, for a worker that names it in its blocks. */
  readonly source?: number
}

export interface DecodeSetup<Settings = undefined> {
  readonly topologies: readonly (Projection & { readonly name: string })[]
  readonly limits: Limits
  /** What the pool's `worker` needs beyond these. */
  readonly settings?: Settings
}

export interface DecodePoolOptions extends DecodeSetup<object> {
  /** The most threads. With 0, it decodes in the caller's. */
  readonly threads: number
  /** The name of a worker that calls `serveDecoding` to give blocks another form. It needs at least one thread. */
  readonly worker?: string
}

/** Records as columns, which threads pass far faster than objects. */
interface RecordColumns {
  /** The records' bytes, one after another. It is moved to the thread and back. */
  readonly memory: ArrayBuffer
  readonly lengths: number[]
  readonly times: RawRecord['time'][]
  readonly attributes: RawRecord['attributes'][]
}

type Decode<Encoded> = (
  records: readonly Omit<RawRecord, 'origin'>[],
  options: DecodeOptions,
) => EncodedBatch<Encoded>[]

interface DecodeReply<Encoded> {
  readonly memory: ArrayBuffer
  readonly batches: EncodedBatch<Encoded>[]
}

interface DecodeJobs<Encoded> {
  decode(columns: RecordColumns, options: DecodeOptions): DecodeReply<Encoded>
}

const MOST_SPARES = 8
const USUAL_BYTES = 5 << 20

/** Its threads start as the work asks for them. Without a `worker`, every ping is in partition 0. */
export class DecodePool<Encoded = Block> {
  readonly #decoder: BlockEncoder | WorkerPool<DecodeJobs<Encoded>, DecodeSetup<object>>
  readonly #spareMemory: ArrayBuffer[] = []

  constructor({ topologies, limits, threads, worker, settings }: DecodePoolOptions) {
    checkLimits(limits)
    // A topology has functions, which cannot be sent to a thread.
    const setup = {
      topologies: topologies.map((topology) => ({ name: topology.name, ...projectionOf(topology) })),
      limits,
      settings,
    }
    const options = { threads: Math.max(threads, 1), jobsPerThread: Number.POSITIVE_INFINITY }
    this.#decoder =
      threads === 0 && worker === undefined
        ? new BlockEncoder(topologies, limits)
        : new WorkerPool<DecodeJobs<Encoded>, DecodeSetup<object>>(worker ?? 'decode', options).configure(setup)
  }

  /** Each record is counted in exactly one batch, and no batch keeps any of the records' memory. */
  async decode(records: readonly RawRecord[], options: DecodeOptions = {}): Promise<DecodedBatch<Encoded>[]> {
    const batches =
      this.#decoder instanceof BlockEncoder
        ? (this.#decoder.encodeAll(records, options) as EncodedBatch<Encoded>[])
        : this.#reclaim(await this.#decoder.run('decode', this.#columnsOf(records), options))
    return batches.map((batch) => ({
      ...batch,
      survey: withOrigin(batch.survey, (index) => records[index].origin),
      rejected: batch.rejected.map((rejection) => ({ ...rejection, origin: records[rejection.index].origin })),
    }))
  }

  async close(): Promise<void> {
    if (this.#decoder instanceof WorkerPool) await this.#decoder.close()
  }

  #columnsOf(records: readonly RawRecord[]): RecordColumns {
    const size = records.reduce((sum, { bytes }) => sum + bytes.length, 0)
    const memory = (size <= USUAL_BYTES && this.#spareMemory.pop()) || new ArrayBuffer(Math.max(size, USUAL_BYTES))
    const columns: RecordColumns = { memory, lengths: [], times: [], attributes: [] }
    const target = new Uint8Array(memory)
    let end = 0
    for (const { bytes, time, attributes } of records) {
      target.set(bytes, end)
      end += bytes.length
      columns.lengths.push(bytes.length)
      columns.times.push(time)
      columns.attributes.push(attributes)
    }
    return moving(columns, [memory])
  }

  #reclaim({ memory, batches }: DecodeReply<Encoded>): EncodedBatch<Encoded>[] {
    if (memory.byteLength === USUAL_BYTES && this.#spareMemory.length < MOST_SPARES) this.#spareMemory.push(memory)
    return batches
  }
}

/** Makes this thread a worker of a `DecodePool`. */
export function serveDecoding<Encoded, Settings>(
  decoderFor: (setup: Required<DecodeSetup<Settings>>) => Decode<Encoded>,
): void {
  serveJobs((setup: Required<DecodeSetup<Settings>>): DecodeJobs<Encoded> => {
    const decode = decoderFor(setup)
    return {
      decode({ memory, lengths, times, attributes }, options): DecodeReply<Encoded> {
        let start = 0
        const records = lengths.map((length, index) => {
          const bytes = Buffer.from(memory, start, length)
          start += length
          return { bytes, time: times[index], attributes: attributes[index] }
        })
        return moving({ memory, batches: decode(records, options) }, [memory])
      },
    }
  })
}
