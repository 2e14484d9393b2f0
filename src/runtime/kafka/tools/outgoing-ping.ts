import { type Envelope, EnvelopeReader, normalId, planForProjections } from '../../../decode/envelope.js'
import { type Limits, type RawRecord, splitDumpLine } from '../../../decode/records.js'
import { Scanner } from '../../../decode/scanner.js'

/** A record that is ready to be sent. An edge message is taken apart into its attributes and its body. */
export interface OutgoingPing extends RawRecord {
  /** Undefined if the record is not JSON within the limits. */
  readonly envelope?: Envelope
  /** The client id as the engine will know it. */
  readonly clientId: string | null
  /** Whether the record or its attributes hold the time at which a server took it. */
  readonly isStamped: boolean
}

/** Where pings go: a topic or a collector. */
export interface PingSender {
  readonly name: string
  /** Keeps each client's pings in order. Leaves out those that the other end cannot take, and says why. */
  send(pings: readonly OutgoingPing[]): Promise<Map<OutgoingPing, string>>
  close(): void
}

/** Reads the envelope of any record, also of the kinds that no table reads. */
export class PingInspector {
  readonly #scanner: Scanner
  readonly #envelopes: EnvelopeReader

  constructor(limits: Limits) {
    const plan = planForProjections([])
    this.#scanner = new Scanner(plan, limits)
    this.#envelopes = new EnvelopeReader(plan, this.#scanner.tape)
  }

  inspect(record: RawRecord): OutgoingPing {
    const { attributes, time } = record
    const dump = attributes ? undefined : splitDumpLine(record.bytes)
    this.#scanner.discard()
    const row = this.#scanner.scanBody(dump?.json ?? record.bytes)
    if (row <= 0) return { ...record, clientId: null, isStamped: false }

    const edge = attributes || dump ? undefined : this.#envelopes.edgeMessage(row)
    if (edge) {
      const given = Object.entries(edge.attributes).filter(([, text]) => text !== null)
      return this.inspect({ ...record, bytes: edge.body, attributes: { uri: '', ...Object.fromEntries(given) } })
    }
    const envelope = dump
      ? this.#envelopes.ofDumpLine(row, dump.id, time)
      : this.#envelopes.ofPing(row, attributes, time)
    // The time of arrival shows through only where the envelope has none.
    const isStamped = !dump && !Number.isNaN(this.#envelopes.ofPing(row, attributes, Number.NaN).submitted)
    return { ...record, envelope, isStamped, clientId: normalId(envelope.clientId) ?? normalId(envelope.otherClientId) }
  }
}

const LONGEST_PART = 2048

function uriPart(text: string | null | undefined): string {
  if (!text) return 'unknown'
  const plain = /^[!-~]+$/.test(text) && !/[/?#]|^\.\.?$/.test(text)
  return (plain ? text : Buffer.from(text).toString('hex')).slice(0, LONGEST_PART)
}

/** The path under which Firefox would have sent a ping. An id that cannot stand in a path is given in hexadecimal. */
export function uriOf({ envelope }: OutgoingPing): string {
  const documentId = normalId(envelope?.documentId ?? null)
  // A path must have an id, and empty braces are read as none.
  const id = documentId === null ? '{}' : uriPart(documentId)
  const [type, app] = [uriPart(envelope?.type), uriPart(envelope?.app)]
  if (envelope?.format === 'glean') return `/submit/${app}/${type}/1/${id}`
  return `/submit/telemetry/${id}/${type}/${app}/unknown/unknown/unknown`
}
