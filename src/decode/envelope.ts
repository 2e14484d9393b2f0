// Finds what a ping is, whose it is and when it came, in each of the forms that a record can have.

import { field } from '../api/fields.js'
import { DUMP_2014 } from '../api/ping.js'
import { parseTimestamp } from '../api/time.js'
import { ABSENT, EMPTY, FALSE, STRING, TAG_MASK } from '../kernels/scanner/layout.js'
import { type PlanNode, planFor } from './plan.js'
import type { Projection, RawRecord } from './records.js'
import type { Tape } from './tape.js'

/** A ping's kind, ids and time as its record gives them: nothing here is normalised or checked. */
export interface Envelope {
  readonly format: 'telemetry' | 'glean'
  readonly type: string | null
  readonly app: string | null
  readonly clientId: string | null
  /** Used if `clientId` names nobody. */
  readonly otherClientId: string | null
  readonly documentId: string | null
  readonly submitted: number | null
  readonly country: string | null
}

/** What the server that took a ping knew of it. */
interface ServerFacts {
  /** Undefined if the server knew no id, and null if it gave one that is not text. */
  readonly documentId: string | null | undefined
  readonly submitted: number | null
  readonly country: string | null
  readonly namespace: string | null
  readonly type: string | null
}

export type Attributes = { readonly [name in 'uri' | 'submission_timestamp' | 'geo_country']?: string | null }

const PATHS = {
  type: 'type',
  id: 'id',
  creationDate: 'creationDate',
  app: 'application.name',
  clientId: 'clientId',
  gleanClientId: 'client_info.client_id',
  dumpClientId: 'clientID',
  metaClientId: 'meta.clientId',
  metaDocumentId: 'meta.documentId',
  metaCountry: 'meta.geoCountry',
  metaNanoseconds: 'meta.Timestamp',
  metaDate: 'meta.submissionDate',
  decodedDocumentId: 'document_id',
  decodedTime: 'submission_timestamp',
  decodedCountry: 'metadata.geo.country',
  decodedNamespace: 'metadata.document_namespace',
  decodedType: 'metadata.document_type',
  attributes: 'attributeMap',
  edgeUri: 'attributeMap.uri',
  edgeTime: 'attributeMap.submission_timestamp',
  edgeCountry: 'attributeMap.geo_country',
  edgeBody: 'payload',
}

const TELEMETRY_URI_PARTS = '/submit/telemetry/id/type/app/version/channel/build'.split('/').length
const GLEAN_URI_PARTS = '/submit/namespace/type/version/id'.split('/').length
const NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i

/** The plan that serves these projections and the envelope. Every thread makes the same one from them. */
export function planForProjections(projections: readonly Projection[]): PlanNode {
  const envelope = Object.fromEntries(Object.entries(PATHS).map(([name, path]) => [name, field.text(path)]))
  return planFor([envelope, ...projections.map(({ fields }) => fields)])
}

/** The cells to follow from a record's row to the scalar at `path`, or to the row of the object there. */
function cellPathTo(plan: PlanNode, path: string, part: 'scalar' | 'object' = 'scalar'): number[] {
  const cellPath = []
  let node = plan
  for (const key of path.split('.')) {
    cellPath.push(node.asObject().cell)
    node = node.member(key)
  }
  return [...cellPath, part === 'scalar' ? node.asScalar() : node.asObject().cell]
}

function microsOfTimestamp(text: string | null | undefined): number | null {
  const micros = text ? parseTimestamp(text) : null
  return micros === null ? null : Number(micros)
}

/** Nanoseconds are above 2^53, so whole ones are cut as text. */
function microsOfNanoseconds(text: string | null): number | null {
  if (text === null) return null
  if (/^\d{4,}$/.test(text)) return Number(text.slice(0, -3))
  const nanos = NUMBER.test(text) ? Number(text) : Number.NaN
  if (!Number.isFinite(nanos)) return null
  return nanos > 0 ? Number(BigInt(Math.trunc(nanos)) / 1000n) : Math.floor(Math.trunc(nanos) / 1000) + 0
}

function edgeFacts({ uri, submission_timestamp, geo_country }: Attributes): ServerFacts {
  const parts = (uri ?? '').split('/')
  const isGlean = parts.length === GLEAN_URI_PARTS
  const documentId = isGlean ? parts[5].split('?')[0] : parts.length === TELEMETRY_URI_PARTS ? parts[3] : ''
  return {
    documentId: documentId || undefined,
    submitted: microsOfTimestamp(submission_timestamp),
    country: geo_country ?? null,
    namespace: isGlean ? parts[2] : null,
    type: isGlean ? parts[3] : null,
  }
}

export class EnvelopeReader {
  readonly #tape: Tape
  readonly #to: Record<keyof typeof PATHS, number[]>
  readonly #toMeta: number[]

  constructor(plan: PlanNode, tape: Tape) {
    this.#tape = tape
    const cellPaths = Object.entries(PATHS).map(([name, path]) => [name, cellPathTo(plan, path)])
    this.#to = Object.fromEntries(cellPaths)
    this.#toMeta = cellPathTo(plan, 'meta', 'object')
  }

  /** The attributes and body of the record at `row`, if it is an edge message. */
  edgeMessage(row: number): { attributes: Attributes; body: Buffer } | undefined {
    const to = this.#to
    if (this.#cell(row, to.attributes) === ABSENT) return undefined
    if ((this.#cell(row, to.edgeBody) & TAG_MASK) !== STRING) return undefined
    const attributes = {
      uri: this.#text(row, to.edgeUri),
      submission_timestamp: this.#text(row, to.edgeTime),
      geo_country: this.#text(row, to.edgeCountry),
    }
    return { attributes, body: Buffer.from(this.#text(row, to.edgeBody) ?? '', 'base64') }
  }

  /** `attributes` are those of the edge message whose body is at `row`. */
  ofPing(row: number, attributes: Attributes | undefined, arrived: RawRecord['time']): Envelope {
    const to = this.#to
    const hasMeta = this.#cell(row, this.#toMeta) !== 0
    const server = attributes ? edgeFacts(attributes) : hasMeta ? this.#metaFacts(row) : this.#decodedFacts(row)
    const ownType = this.#text(row, to.type)
    const isGlean = ownType === null && server.namespace !== null && server.namespace !== 'telemetry'
    return {
      format: isGlean ? 'glean' : 'telemetry',
      type: isGlean ? server.type : ownType,
      app: isGlean ? server.namespace : this.#text(row, to.app),
      clientId: this.#text(row, isGlean ? to.gleanClientId : to.clientId),
      otherClientId: this.#text(row, to.metaClientId),
      documentId: server.documentId === undefined ? this.#text(row, to.id) : server.documentId,
      submitted: server.submitted ?? arrived ?? microsOfTimestamp(this.#text(row, to.creationDate)),
      country: server.country,
    }
  }

  ofDumpLine(row: number, documentId: string, arrived: RawRecord['time']): Envelope {
    return {
      format: 'telemetry',
      type: DUMP_2014,
      app: null,
      clientId: this.#text(row, this.#to.dumpClientId),
      otherClientId: null,
      documentId,
      submitted: arrived ?? null,
      country: null,
    }
  }

  #metaFacts(row: number): ServerFacts {
    const to = this.#to
    const submitted =
      // Whole nanoseconds, the usual form, are read without making a string.
      this.#tape.leadingDigits(this.#cell(row, to.metaNanoseconds), 3) ??
      microsOfNanoseconds(this.#spelling(row, to.metaNanoseconds)) ??
      microsOfTimestamp(this.#spelling(row, to.metaDate)?.replace(/^(\d{4})(\d\d)(\d\d)$/, '$1-$2-$3T00:00'))
    const documentId = this.#documentId(row, to.metaDocumentId)
    return { documentId, submitted, country: this.#text(row, to.metaCountry), namespace: null, type: null }
  }

  /** A bare ping is the decoded form with none of these. */
  #decodedFacts(row: number): ServerFacts {
    const to = this.#to
    return {
      documentId: this.#documentId(row, to.decodedDocumentId),
      submitted: microsOfTimestamp(this.#text(row, to.decodedTime)),
      country: this.#text(row, to.decodedCountry),
      namespace: this.#text(row, to.decodedNamespace),
      type: this.#text(row, to.decodedType),
    }
  }

  #documentId(row: number, cellPath: number[]): ServerFacts['documentId'] {
    const cell = this.#cell(row, cellPath)
    const text = this.#tape.text(cell)
    const isNone = cell === ABSENT || cell === EMPTY || cell === FALSE || text === '' || this.#tape.number(cell) === 0
    return isNone ? undefined : text
  }

  #cell(row: number, cellPath: number[]): number {
    const { cells } = this.#tape
    let cell = row
    for (let step = 0; step < cellPath.length; step++) cell = cells[cell + cellPath[step]]
    return cell
  }

  #text(row: number, cellPath: number[]): string | null {
    return this.#tape.text(this.#cell(row, cellPath))
  }

  #spelling(row: number, cellPath: number[]): string | null {
    return this.#tape.spelling(this.#cell(row, cellPath))
  }
}

/** Ids become keys in the store and on Kafka. */
export const LONGEST_ID = 1024
/** What Firefox sends in place of a client id once telemetry is turned off. */
export const PLACEHOLDER_CLIENT_ID = 'c0ffeec0-ffee-c0ff-eec0-ffeec0ffeec0'

// biome-ignore lint/suspicious/noControlCharactersInRegex: Unicode counts the four separator controls as space
const SPACE = /[\p{White_Space}\x1c-\x1f]/u
const BRACE = /[{}]/

/** From `0` to `z` there is no space and no brace. */
const isKept = (code: number): boolean => code >= 0x30 && code <= 0x7a

/** It loops, because a pattern anchored at the end takes quadratic time on a long run. */
function strip(text: string, unwanted: RegExp): string {
  let start = 0
  let end = text.length
  while (start < end && unwanted.test(text[start])) start++
  while (start < end && unwanted.test(text[end - 1])) end--
  return text.slice(start, end)
}

/** A client or document id trimmed, stripped of braces and lower-cased; null if nothing is left. */
export function normalId(text: string | null): string | null {
  if (text === null) return null
  if (isKept(text.charCodeAt(0)) && isKept(text.charCodeAt(text.length - 1))) return text.toLowerCase()
  return strip(strip(text, SPACE), BRACE).toLowerCase() || null
}
