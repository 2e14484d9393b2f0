// Finds what a ping is, whose it is and when it came, in each of the forms that a record can have.

import { field } from '../api/fields.js'
import { DUMP_2014 } from '../api/ping.js'
import { ABSENT, CONTAINER, EMPTY, FALSE, STRING, TAG_MASK } from '../kernels/scanner/layout.js'
import { columnsFor } from './bigquery.js'
import { type PlanNode, planFor } from './plan.js'
import type { Projection, RawRecord } from './records.js'
import { EARLIEST_NUMERIC_TIME, microsOfTimestamp, serverTime } from './server-time.js'
import type { Tape } from './tape.js'
import { type Attributes, bytesOfBody, type Content, USUAL_PLACES } from './wrappers.js'

/** What a scanned record seems to be. A wrapper is anything else that has a value where pings are often held. */
type Shape = 'ping' | 'row' | 'Glean row' | 'edge message' | 'wrapper' | 'other'

/** A ping's kind, ids and time as its record gives them: nothing here is normalised or checked. */
export interface Envelope {
  readonly format: 'telemetry' | 'glean'
  readonly type: string | null
  readonly app: string | null
  readonly clientId: string | null
  /** Used if `clientId` names nobody. */
  readonly otherClientId: string | null
  readonly documentId: string | null
  /** NaN if a server's time is there and cannot be read. */
  readonly submitted: number | null
  /** Whether `submitted` is a server's own time. */
  readonly isStamped: boolean
  readonly country: string | null
  /** The `X-Source-Tags` of its upload. */
  readonly sourceTags: string | null
}

/** What the server that took a ping knew of it. */
interface ServerFacts {
  /** Undefined if the server knew no id, and null if it gave one that is not text. */
  readonly documentId: string | null | undefined
  readonly submitted: number | null
  readonly country: string | null
  readonly namespace: string | null
  readonly type: string | null
  readonly sourceTags: string | null
}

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
  decodedTags: 'metadata.header.x_source_tags',
  gleanClient: 'client_info',
  gleanInfo: 'ping_info',
  rowClientId: 'client_id',
  rowCreationDate: 'creation_date',
  rowExtras: 'additional_properties',
  rowSample: 'sample_id',
  attributes: 'attributeMap',
  edgeUri: 'attributeMap.uri',
  edgeTime: 'attributeMap.submission_timestamp',
  edgeCountry: 'attributeMap.geo_country',
  edgeDocumentId: 'attributeMap.document_id',
  edgeNamespace: 'attributeMap.document_namespace',
  edgeType: 'attributeMap.document_type',
  edgeTags: 'attributeMap.x_source_tags',
  payload: 'payload',
  message: 'message',
  log: 'log',
}

const TELEMETRY_URI_PARTS = '/submit/telemetry/id/type/app/version/channel/build'.split('/').length
const GLEAN_URI_PARTS = '/submit/namespace/type/version/id'.split('/').length

/** The other names that BigQuery has for the Glean metrics that are read, as paths. A ping that has one is a row. */
function metricColumnsIn(plan: PlanNode): string[][] {
  const kinds = [...(plan.object?.members.get('metrics')?.object?.members ?? [])]
  const others = (key: string): string[] => columnsFor(key).filter((name) => name !== key)
  return kinds.flatMap(([kind, { object }]) => [
    ...others(kind).map((name) => ['metrics', name]),
    ...[...(object?.members.keys() ?? [])].flatMap(others).map((name) => ['metrics', kind, name]),
  ])
}

/** The plan that serves these projections and the envelope. Every thread makes the same one from them. */
export function planForProjections(projections: readonly Projection[]): PlanNode {
  const envelope = Object.fromEntries(Object.entries(PATHS).map(([name, path]) => [name, field.text(path)]))
  const plan = planFor([envelope, ...projections.map(({ fields }) => fields)])
  for (const path of metricColumnsIn(plan)) cellPathTo(plan, path)
  return plan
}

/** The cells to follow from a record's row to the scalar at `path`, or to the row of the object there. */
function cellPathTo(plan: PlanNode, path: readonly string[], part: 'scalar' | 'object' = 'scalar'): number[] {
  const cellPath = []
  let node = plan
  for (const key of path) {
    cellPath.push(node.asObject().cell)
    node = node.member(key)
  }
  return [...cellPath, part === 'scalar' ? node.asScalar() : node.asObject().cell]
}

/** What the attributes lack comes from the body's own envelope. */
function edgeFacts(attributes: Attributes, own: ServerFacts): ServerFacts {
  const parts = (attributes.uri ?? '').split('/')
  const isGlean = parts.length === GLEAN_URI_PARTS
  const documentId = isGlean ? parts[5].split('?')[0] : parts.length === TELEMETRY_URI_PARTS ? parts[3] : ''
  return {
    documentId: documentId || attributes.document_id || own.documentId,
    submitted: serverTime(attributes.submission_timestamp) ?? own.submitted,
    country: attributes.geo_country ?? own.country,
    namespace: isGlean ? parts[2] : (attributes.document_namespace ?? own.namespace),
    type: isGlean ? parts[3] : (attributes.document_type ?? own.type),
    sourceTags: attributes.x_source_tags ?? own.sourceTags,
  }
}

export class EnvelopeReader {
  readonly #tape: Tape
  readonly #to: Record<keyof typeof PATHS, number[]>
  readonly #toMeta: number[]
  readonly #toMetricColumns: number[][]

  constructor(plan: PlanNode, tape: Tape) {
    this.#tape = tape
    const cellPaths = Object.entries(PATHS).map(([name, path]) => [name, cellPathTo(plan, path.split('.'))])
    this.#to = Object.fromEntries(cellPaths)
    this.#toMeta = cellPathTo(plan, ['meta'], 'object')
    this.#toMetricColumns = metricColumnsIn(plan).map((path) => cellPathTo(plan, path))
  }

  shapeOf(row: number): Shape {
    const to = this.#to
    if (this.#has(row, to.attributes) && this.#isText(row, to.payload)) return 'edge message'
    if (this.#has(row, to.rowCreationDate)) return 'row'
    const hasType = this.#has(row, to.type)
    if (hasType && this.#has(row, to.clientId)) return 'ping'
    if (this.#has(row, to.gleanClient) || this.#has(row, to.gleanInfo))
      return this.#isGleanRow(row) ? 'Glean row' : 'ping'
    const isOfApp = hasType && this.#has(row, to.app)
    if (this.#has(row, to.rowClientId) && (isOfApp || (hasType && this.#has(row, to.decodedDocumentId)))) return 'row'
    if (isOfApp || (hasType && (this.#has(row, to.creationDate) || this.#has(row, to.metaClientId)))) return 'ping'
    for (const place of USUAL_PLACES) {
      if (this.#cell(row, to[place]) === CONTAINER || this.#isText(row, to[place])) return 'wrapper'
    }
    return this.#has(row, to.clientId) ? 'ping' : 'other'
  }

  edgeMessage(row: number): Content {
    const to = this.#to
    const attributes: Record<string, string> = {}
    const keep = (name: keyof Attributes, text: string | null): void => {
      if (text !== null) attributes[name] = text
    }
    keep('uri', this.#text(row, to.edgeUri))
    keep('submission_timestamp', this.#timeText(row, to.edgeTime))
    keep('geo_country', this.#text(row, to.edgeCountry))
    keep('document_id', this.#text(row, to.edgeDocumentId))
    keep('document_namespace', this.#text(row, to.edgeNamespace))
    keep('document_type', this.#text(row, to.edgeType))
    keep('x_source_tags', this.#text(row, to.edgeTags))
    return { attributes, bytes: bytesOfBody(this.#text(row, to.payload) ?? '') }
  }

  /** `attributes` are those of the wrapper whose body is at `row`. */
  ofPing(row: number, attributes: Attributes | undefined, arrived: RawRecord['time']): Envelope {
    const to = this.#to
    const own = this.#cell(row, this.#toMeta) !== 0 ? this.#metaFacts(row) : this.#decodedFacts(row)
    const server = attributes ? edgeFacts(attributes, own) : own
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
      isStamped: server.submitted !== null,
      country: server.country,
      sourceTags: server.sourceTags,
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
      isStamped: false,
      country: null,
      sourceTags: null,
    }
  }

  /** A row and a decoded ping have the same outer keys, so a row is told by any trace that the table has left. */
  #isGleanRow(row: number): boolean {
    const to = this.#to
    if (this.#cell(row, to.decodedTime) === ABSENT && this.#cell(row, to.decodedDocumentId) === ABSENT) return false
    return (
      !this.#isText(row, to.decodedType) ||
      this.#text(row, to.decodedTime)?.['YYYY-MM-DD'.length] !== 'T' ||
      this.#cell(row, to.rowExtras) !== ABSENT ||
      this.#isText(row, to.rowSample) ||
      this.#toMetricColumns.some((cellPath) => this.#cell(row, cellPath) !== ABSENT)
    )
  }

  #metaTime(row: number): number | null {
    const to = this.#to
    // Whole nanoseconds, the usual form, are read without making a string.
    const micros = this.#tape.leadingDigits(this.#cell(row, to.metaNanoseconds), 3)
    if (micros !== null && micros >= EARLIEST_NUMERIC_TIME) return micros
    const time = serverTime(this.#timeText(row, to.metaNanoseconds))
    if (time) return time
    const date = this.#timeText(row, to.metaDate)
    return serverTime(date?.replace(/^(\d{4})-?(\d\d)-?(\d\d)$/, '$1-$2-$3T00:00')) ?? time
  }

  #metaFacts(row: number): ServerFacts {
    const to = this.#to
    const submitted = this.#metaTime(row)
    const documentId = this.#documentId(row, to.metaDocumentId)
    return {
      documentId,
      submitted,
      country: this.#text(row, to.metaCountry),
      namespace: null,
      type: null,
      sourceTags: null,
    }
  }

  /** A bare ping is the decoded form with none of these. */
  #decodedFacts(row: number): ServerFacts {
    const to = this.#to
    return {
      documentId: this.#documentId(row, to.decodedDocumentId),
      submitted: serverTime(this.#timeText(row, to.decodedTime)),
      country: this.#text(row, to.decodedCountry),
      namespace: this.#text(row, to.decodedNamespace),
      type: this.#text(row, to.decodedType),
      sourceTags: this.#text(row, to.decodedTags),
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

  #has(row: number, cellPath: number[]): boolean {
    return this.#cell(row, cellPath) !== ABSENT
  }

  #isText(row: number, cellPath: number[]): boolean {
    return (this.#cell(row, cellPath) & TAG_MASK) === STRING
  }

  /** Null if there is no time, and empty if what is there is neither text nor a number. */
  #timeText(row: number, cellPath: number[]): string | null {
    const cell = this.#cell(row, cellPath)
    return cell === ABSENT || cell === EMPTY ? null : (this.#tape.spelling(cell) ?? '')
  }
}

/** Whether a test or a robot made the ping, and said so. */
export function isAutomated({ sourceTags }: Envelope): boolean {
  return sourceTags?.split(',').some((tag) => tag.trim() === 'automation') ?? false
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
