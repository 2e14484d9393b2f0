// What other programs put around a ping: an object that holds it, text before it, or the next ping right after it.
import { isObject, memberOf, parsed } from './json-values.js'
import { type RawRecord, withoutByteOrderMark } from './records.js'
import { serverTime } from './server-time.js'

const ATTRIBUTE_NAMES = [
  'uri',
  'submission_timestamp',
  'geo_country',
  'document_id',
  'document_namespace',
  'document_type',
  'x_source_tags',
] as const

/** What a server knew of a ping, under the names that Mozilla's pipeline uses. */
export type Attributes = { readonly [name in (typeof ATTRIBUTE_NAMES)[number]]?: string }

/** Those that a decoded record does not have in `metadata` under their own name. */
const IN_METADATA: { readonly [name in keyof Attributes]: readonly string[] } = {
  geo_country: ['geo', 'country'],
  x_source_tags: ['header', 'x_source_tags'],
}

/** What is inside a wrapper, with what the wrapper says of it. */
export interface Content {
  readonly bytes: Uint8Array
  readonly attributes?: Attributes
  readonly time?: RawRecord['time']
}

/** Where a ping is looked for without being asked. */
export const USUAL_PLACES = ['payload', 'message', 'log'] as const

/** How gzip data and a JSON object start in base64. */
const BASE64_BODY = /^(H4sI|e[wy])[\w+/=-]{20}/

/** The bytes that a body's text stands for: it is base64, unless it has JSON in it. */
export function bytesOfBody(text: string): Buffer {
  return Buffer.from(text, text.includes('{') ? 'utf8' : 'base64')
}

/** `kcat -J` writes headers as an object, or as an array in which names and values take turns. */
function headerOf(headers: unknown, name: string): unknown {
  if (!Array.isArray(headers)) return memberOf(headers, name)
  return headers.find((_, at) => at % 2 === 1 && headers[at - 1] === name)
}

function attributesOf(wrapper: unknown): Attributes | undefined {
  const metadata = memberOf(wrapper, 'metadata')
  const attributes: Record<string, string> = {}
  for (const name of ATTRIBUTE_NAMES) {
    const value =
      memberOf(wrapper, name) ??
      headerOf(memberOf(wrapper, 'headers'), name) ??
      memberOf(memberOf(wrapper, 'attributes'), name) ??
      (IN_METADATA[name] ?? [name]).reduce<unknown>(memberOf, metadata)
    const isTime = name === 'submission_timestamp' && value !== undefined && value !== null
    if (typeof value === 'string' || typeof value === 'number') attributes[name] = String(value)
    else if (isTime) attributes[name] = ''
  }
  return Object.keys(attributes).length > 0 ? attributes : undefined
}

/** The timestamp of the Kafka record that `kcat -J` wrote out. */
function kafkaTimeOf(wrapper: unknown): number | undefined {
  const millis = memberOf(wrapper, 'ts')
  const isFromKafka = memberOf(wrapper, 'topic') !== undefined && memberOf(wrapper, 'offset') !== undefined
  return isFromKafka && typeof millis === 'number' && millis > 0 ? millis * 1000 : undefined
}

/** The object, JSON text or base64 at `path`. The path goes on through JSON text, and a key may hold dots. */
export function contentAt(wrapper: unknown, path: readonly string[]): Content | undefined {
  let holder = wrapper
  let value = wrapper
  for (let at = 0; at < path.length; ) {
    holder = typeof value === 'string' ? parsed(value) : value
    let key = path[at++]
    while (isObject(holder) && !Object.hasOwn(holder, key) && at < path.length) key += `.${path[at++]}`
    value = Array.isArray(holder) ? holder[Number(key)] : memberOf(holder, key)
  }
  const attributes = attributesOf(holder) ?? attributesOf(wrapper)
  const text = isObject(value) ? JSON.stringify(value) : value
  if (typeof text !== 'string') return undefined
  const isBody = /\{\s*"/.test(text) || BASE64_BODY.test(text) || attributes?.uri?.startsWith('/submit/')
  return isBody ? { bytes: bytesOfBody(text), attributes, time: kafkaTimeOf(wrapper) } : undefined
}

const LONGEST_PREFIX = 2048
/** Text, then perhaps Confluent's zero byte and schema id, up to an object with a key. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: a prefix is text, so that damage is not taken for one
const PREFIX = /^([^\0-\x08\n-\x1a]*?)(\0.{4})?(?=\{\s*"[^"])/s
const KAFKA_TIME = /^(?:CreateTime|LogAppendTime):(\d+)\s/

/** What comes before the JSON of a line, such as a key or a time. The rest of a cut-off record is no prefix. */
export function prefixOf(line: string): string | undefined {
  const [prefix, text, schemaId] = PREFIX.exec(line.slice(0, LONGEST_PREFIX)) ?? []
  if (prefix === undefined || /"\s*:|"$|^\s*\{\s*$/.test(text)) return undefined
  return schemaId || /[^\s[\],]/.test(text) ? prefix : undefined
}

/** The JSON after a prefix. Fluent Bit writes `tag: [time, JSON]`. */
export function contentAfterPrefix(record: Uint8Array): Content | undefined {
  const { buffer, byteOffset, length } = withoutByteOrderMark(record)
  const line = Buffer.from(buffer, byteOffset, length)
  const prefix = prefixOf(line.toString('latin1', 0, LONGEST_PREFIX))
  if (prefix === undefined) return undefined
  const end = line.lastIndexOf('}') + 1
  const closesArray = prefix.includes('[') && /^\s*\]\s*$/.test(line.toString('latin1', end))
  const time = serverTime(KAFKA_TIME.exec(prefix)?.[1]) || undefined
  return { bytes: line.subarray(prefix.length, closesArray ? end : undefined), time }
}

const [SPACE, QUOTE, COLON, BACKSLASH, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from(' ":\\{}')

/** Follows strings and braces through objects that stand back to back, in text that may come in parts. */
export class ObjectFollower {
  #depth = 0
  #hasClosed = false
  #lastByte = 0
  #inString = false
  #escaped = false

  /** Where in `bytes` an object starts right after another, or -1. A second call goes on from that place. */
  nextStart(bytes: Uint8Array, from: number): number {
    let at = from
    while (at < bytes.length) {
      if (this.#inString) {
        at = this.#skipString(bytes, at)
        continue
      }
      const byte = bytes[at++]
      if (byte <= SPACE) continue
      const followsObject = this.#hasClosed
      // A brace that stands where a value should is damage within a record, and not its end.
      this.#hasClosed = byte === CLOSE_OBJECT && this.#lastByte !== COLON && --this.#depth === 0
      this.#lastByte = byte
      if (byte === QUOTE) this.#inString = true
      else if (byte === OPEN_OBJECT && followsObject) return at - 1
      else if (byte === OPEN_OBJECT) this.#depth++
    }
    return -1
  }

  #skipString(bytes: Uint8Array, from: number): number {
    let at = this.#escaped ? from + 1 : from
    while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1
    this.#escaped = at > bytes.length
    this.#inString = at >= bytes.length
    return at + 1
  }
}

/** Cuts text wherever an object starts right after another. The parts add up to the whole. */
export function* objectsIn<Bytes extends Uint8Array>(bytes: Bytes): Generator<Bytes> {
  const follower = new ObjectFollower()
  let start = 0
  for (let next = follower.nextStart(bytes, 0); next >= 0; next = follower.nextStart(bytes, next)) {
    yield bytes.subarray(start, next) as Bytes
    start = next
  }
  yield bytes.subarray(start) as Bytes
}

export function holdsSeveralObjects(bytes: Uint8Array): boolean {
  return new ObjectFollower().nextStart(bytes, 0) >= 0
}
