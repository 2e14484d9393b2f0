import { BlockEncoder, type TimeLimits } from '../../src/decode/block-encoder.js'
import { type Sections, sectionsOf } from '../../src/decode/block-schema.js'
import { DecodedPing } from '../../src/decode/decoded-ping.js'
import type { Limits, Projection, RawRecord } from '../../src/decode/records.js'
import { hashOfText } from '../../src/util/text.js'

/** Decodes records in the calling thread. It reserves a scanner's memory, so make one and keep it. */
export class Decoder {
  readonly #encoder: BlockEncoder
  readonly #sections: Sections

  constructor(projections: readonly Projection[], limits: Limits) {
    this.#encoder = new BlockEncoder(projections, limits)
    this.#sections = sectionsOf(projections)
  }

  decode(records: readonly RawRecord[], times: TimeLimits = {}) {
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
      times: pings.map(({ submitted }) => submitted),
      clients: pings.map(({ clientId }) => hashOfText(clientId)),
      rejected: batches.flatMap(({ rejected }) =>
        rejected.map(({ reason, index, bytes }) => ({ reason, origin: records[index].origin, bytes })),
      ),
      ignored,
      heldBytes: batches.reduce((sum, { weight }) => sum + weight, 0),
    }
  }
}
