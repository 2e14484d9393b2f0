import { Unpacker } from './packed-batch.js'
import { Packer, type TimeLimits } from './packer.js'
import type { DecodedBatch, DecodedPing, Limits, RawRecord, Reader, Rejection } from './ping.js'

export type { RawRecord }

/** Decodes records in the calling thread. It reserves a scanner's memory, so make one and keep it. */
export class Decoder {
  readonly #packer: Packer<string>
  readonly #unpacker: Unpacker

  constructor(readers: readonly Reader[], limits: Limits) {
    this.#packer = new Packer(readers, limits)
    this.#unpacker = new Unpacker(readers)
  }

  decode(records: Iterable<RawRecord>, times: TimeLimits = {}): DecodedBatch {
    const pings: DecodedPing[] = []
    const rejected: Rejection[] = []
    const ignored = new Map<string, number>()
    const collect = (): void => {
      const batch = this.#packer.take()
      pings.push(...this.#unpacker.pingsOf(batch))
      rejected.push(...batch.rejected)
      for (const [label, count] of batch.ignored) ignored.set(label, (ignored.get(label) ?? 0) + count)
    }

    this.#packer.judgeTimesBy(times)
    try {
      for (const record of records) {
        this.#packer.add(record, record.origin)
        if (this.#packer.isFull) collect()
      }
    } finally {
      // Even if `records` throws, so that nothing is left over for the next call.
      collect()
    }
    return { pings, rejected, ignored }
  }
}
