import { type Envelope, normalId, planForProjections } from '../../../decode/envelope.js'
import { PingFinder } from '../../../decode/ping-finder.js'
import type { Limits, RawRecord } from '../../../decode/records.js'
import { Scanner } from '../../../decode/scanner.js'

/** A record that is ready to be sent. A wrapper is taken apart into attributes and a body. */
export interface OutgoingPing extends RawRecord {
  /** Undefined if the record is not JSON within the limits. */
  readonly envelope?: Envelope
  /** The client id as the engine will know it. */
  readonly clientId: string | null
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
  readonly #finder: PingFinder

  constructor(limits: Limits) {
    const plan = planForProjections([])
    this.#finder = new PingFinder(plan, new Scanner(plan, limits), limits)
  }

  inspect(record: RawRecord): OutgoingPing {
    const found = this.#finder.find(record)
    if (typeof found === 'string') return { ...record, clientId: null }
    const { bytes, time, envelope } = found
    // On Kafka, the `uri` header is what marks the others as attributes.
    const attributes = found.attributes && { uri: '', ...found.attributes }
    const clientId = normalId(envelope.clientId) ?? normalId(envelope.otherClientId)
    return { origin: record.origin, bytes, attributes, time, envelope, clientId }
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
