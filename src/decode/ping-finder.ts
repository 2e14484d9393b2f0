// Finds the ping in a record of any form, and leaves it on the scanner's tape.
import { gunzipSync } from 'node:zlib'
import { NOT_JSON, TOO_DEEP, TOO_LARGE } from '../kernels/scanner/layout.js'
import { codeOf } from '../util/errors.js'
import { pingOfRow, pingWithMaps, tableOfGleanRow } from './bigquery.js'
import { type Envelope, EnvelopeReader } from './envelope.js'
import { parsed } from './json-values.js'
import type { PlanNode } from './plan.js'
import { isGzip, type Limits, type RawRecord, type RejectionReason, splitDumpLine } from './records.js'
import type { Scanner } from './scanner.js'
import { type Attributes, type Content, contentAfterPrefix, contentAt, USUAL_PLACES } from './wrappers.js'

/** A record without its wrappers, and with all that they said of it. It may yet be no ping. */
export interface Found extends Content {
  /** Of the tape. */
  readonly row: number
  readonly envelope: Envelope
  /** Whether it has any of a ping's own keys. */
  readonly isPing: boolean
}

type Outcome = Found | RejectionReason

/** Enough for a prefixed line of a shipper that holds a container's log of edge messages. */
const MOST_WRAPPERS = 5

function reasonFor(failure: number): RejectionReason {
  return failure === TOO_LARGE ? 'too-large' : failure === TOO_DEEP ? 'too-deep' : 'not-json'
}

/** The outer attributes win: a sender cannot overrule the collector. The inner time wins, as the earlier arrival. */
function within(outer: Content, { bytes, attributes, time }: Content): Content {
  const merged = outer.attributes && attributes ? { ...attributes, ...outer.attributes } : undefined
  return { bytes, attributes: merged ?? outer.attributes ?? attributes, time: time ?? outer.time }
}

export class PingFinder {
  readonly #plan: PlanNode
  readonly #scanner: Scanner
  readonly #limits: Limits
  readonly #envelopes: EnvelopeReader

  constructor(plan: PlanNode, scanner: Scanner, limits: Limits) {
    this.#plan = plan
    this.#scanner = scanner
    this.#limits = limits
    this.#envelopes = new EnvelopeReader(plan, scanner.tape)
  }

  /** The envelope of the record just scanned, if that is a ping that can be read as it stands, as most are. */
  plainEnvelope(row: number): Envelope | undefined {
    const isPlain = this.#envelopes.shapeOf(row) === 'ping' && !this.#scanner.sawPairs && !this.#limits.pingAt
    return isPlain ? this.#envelopes.ofPing(row, undefined, undefined) : undefined
  }

  /** `scanned` is the scanner's outcome, if it has just scanned these bytes. */
  find(record: Omit<RawRecord, 'origin'>, scanned?: number): Outcome {
    try {
      const dump = record.attributes || (scanned ?? 0) > 0 ? undefined : splitDumpLine(record.bytes)
      if (!dump) return this.#open(record, MOST_WRAPPERS, this.#limits.pingAt, scanned)
      // A client id as a Kafka key looks just like a dump line's document id.
      const found = this.#open({ bytes: dump.json, time: record.time }, MOST_WRAPPERS, this.#limits.pingAt)
      if (typeof found === 'string' || found.isPing) return found
      const time = record.time ?? record.fileTime
      return { ...found, bytes: record.bytes, time, envelope: this.#envelopes.ofDumpLine(found.row, dump.id, time) }
    } catch (error) {
      // JSON.stringify recurses, and --max-depth may be more than the stack holds.
      if (error instanceof RangeError) return 'too-deep'
      throw error
    }
  }

  #open(content: Content, wrappersLeft: number, pingAt: Limits['pingAt'], scanned?: number): Outcome {
    const json = this.#inflated(content.bytes)
    if (typeof json === 'string') return json
    const open = (inner: Content, path?: Limits['pingAt']): Outcome =>
      wrappersLeft > 0 ? this.#open(within(content, inner), wrappersLeft - 1, path) : 'too-deep'

    let row = scanned !== undefined && json === content.bytes ? scanned : this.#scan(json)
    if (row <= 0) {
      const inner = row === NOT_JSON ? contentAfterPrefix(json) : undefined
      const found = inner && open(inner, pingAt)
      return found && (typeof found === 'string' || found.isPing) ? found : reasonFor(row)
    }
    const named = pingAt && contentAt(parsed(json), pingAt)
    if (named) return open(named)
    const shape = this.#envelopes.shapeOf(row)
    if (shape === 'edge message') return open(this.#envelopes.edgeMessage(row), pingAt)
    if (shape === 'wrapper') {
      const wrapper = parsed(json)
      let failure: RejectionReason | undefined
      for (const place of USUAL_PLACES) {
        const inner = contentAt(wrapper, [place])
        const found = inner && open(inner)
        if (typeof found === 'string') failure ??= found
        else if (found && (found.isPing || inner?.attributes?.uri?.startsWith('/submit/'))) return found
      }
      if (failure) return failure
      row = this.#scan(json)
    }
    if (shape === 'row' || shape === 'Glean row') return this.#restoreRow(content, parsed(json), shape === 'Glean row')
    const withPairs = this.#scanner.sawPairs && shape === 'ping' ? parsed(json) : undefined
    if (withPairs) row = this.#scan(Buffer.from(pingWithMaps(withPairs, this.#plan)))
    return this.#found(content, row, shape === 'ping')
  }

  #restoreRow(content: Content, row: unknown, isGlean: boolean): Outcome {
    if (row === undefined) return 'not-json'
    const table = isGlean ? tableOfGleanRow(row, this.#limits.gleanTable) : undefined
    const attributes: Attributes | undefined = table && {
      document_namespace: table.namespace,
      document_type: table.type,
    }
    const scanned = this.#scan(Buffer.from(pingOfRow(row, this.#plan)))
    const found = this.#found(within(content, { bytes: content.bytes, attributes }), scanned, true)
    return isGlean && typeof found !== 'string' && found.envelope.type === null ? 'no-ping-type' : found
  }

  #found({ bytes, attributes, time }: Content, row: number, isPing: boolean): Outcome {
    if (row <= 0) return reasonFor(row)
    return { bytes, attributes, time, row, isPing, envelope: this.#envelopes.ofPing(row, attributes, time) }
  }

  #scan(json: Uint8Array): number {
    this.#scanner.discard()
    return this.#scanner.scan(json)
  }

  #inflated(bytes: Uint8Array): Uint8Array | RejectionReason {
    try {
      return isGzip(bytes) ? gunzipSync(bytes, { maxOutputLength: this.#limits.maxRecordBytes }) : bytes
    } catch (error) {
      return codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? 'too-large' : 'not-json'
    }
  }
}
