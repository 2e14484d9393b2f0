import { BlockEncoder, type TimeLimits } from './block-encoder.js'
import { type Sections, sectionsOf } from './block-schema.js'
import { DecodedPing } from './decoded-ping.js'
import type { Limits, Projection, RawRecord, Rejection } from './records.js'

/** The outcome of a run of records. Each record is in exactly one of the three. */
export interface PingBatch {
  /** In input order. */
  readonly pings: readonly DecodedPing[]
  readonly rejected: readonly Rejection[]
  /** Records that nothing reads, counted under a bounded set of labels such as `main from Thunderbird`. */
  readonly ignored: ReadonlyMap<string, number>
  /** About how much memory its pings and rejections hold. */
  readonly heldBytes: number
}

/** Decodes records in the calling thread. It reserves a scanner's memory, so make one and keep it. */
export class Decoder {
  readonly #encoder: BlockEncoder
  readonly #sections: Sections

  constructor(projections: readonly Projection[], limits: Limits) {
    this.#encoder = new BlockEncoder(projections, limits)
    this.#sections = sectionsOf(projections)
  }

  decode(records: readonly RawRecord[], times: TimeLimits = {}): PingBatch {
    const pings: DecodedPing[] = []
    const ignored = new Map<string, number>()
    const batches = this.#encoder.encodeAll(records, { ...times, keepOrder: true })
    for (const batch of batches) {
      for (const block of batch.blocks.values())
        for (const ping of DecodedPing.allIn(block, this.#sections)) pings.push(ping)
      for (const [label, count] of batch.ignored) ignored.set(label, (ignored.get(label) ?? 0) + count)
    }
    return {
      pings,
      rejected: batches.flatMap(({ rejected }) =>
        rejected.map(({ reason, index, bytes }) => ({ reason, origin: records[index].origin, bytes })),
      ),
      ignored,
      heldBytes: batches.reduce((sum, { weight }) => sum + weight, 0),
    }
  }
}
