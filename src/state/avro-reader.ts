// Generates a straight-line decoder for one Avro type, as avro-writer.ts does an encoder. Its records are plain
// objects, so a stored state has the same shape as a new one, and code that meets both stays fast.
import type avro from 'avsc'
import { propertyKey } from '../util/text.js'

/** Reads the value that starts the bytes. Undefined leaves them to avsc, which also explains what is wrong. */
export type Reader = (bytes: Buffer) => { value: unknown; offset: number } | undefined

class NotCompiled extends Error {}

/** Made once, since it is thrown for every long beyond 2^52. */
const LEFT_TO_AVSC = new Error('left to avsc')

/** Channels, versions and locales repeat endlessly. Finding one again is faster than making it, and it keeps its hash. */
const LONGEST_REMEMBERED = 24
const remembered: string[] = new Array(1024).fill('')

function isAsciiOf(text: string, bytes: Buffer, start: number): boolean {
  for (let at = 0; at < text.length; at++) {
    if (text.charCodeAt(at) !== bytes[start + at] || bytes[start + at] >= 128) return false
  }
  return true
}

class Cursor {
  readonly bytes: Buffer
  at = 0

  constructor(bytes: Buffer) {
    this.bytes = bytes
  }

  giveUp(): never {
    throw LEFT_TO_AVSC
  }

  integer(): number {
    const byte = this.bytes[this.at++]
    return byte < 128 ? (byte >> 1) ^ -(byte & 1) : this.#longInteger(byte)
  }

  /** Of a string, or of a block of items. */
  length(): number {
    const length = this.integer()
    return length >= 0 && length <= this.bytes.length - this.at ? length : this.giveUp()
  }

  double(): number {
    this.at += 8
    return this.at <= this.bytes.length ? this.bytes.readDoubleLE(this.at - 8) : this.giveUp()
  }

  string(): string {
    const length = this.length()
    const { bytes, at: start } = this
    this.at += length
    if (length === 0 || length > LONGEST_REMEMBERED) return bytes.toString(undefined, start, this.at)
    const hash = ((length * 31 + bytes[start]) * 31 + bytes[start + (length >> 1)]) * 31 + bytes[this.at - 1]
    const slot = hash & (remembered.length - 1)
    if (remembered[slot].length !== length || !isAsciiOf(remembered[slot], bytes, start)) {
      remembered[slot] = bytes.toString(undefined, start, this.at)
    }
    return remembered[slot]
  }

  #longInteger(first: number): number {
    let zigzag = first & 127
    for (let byte = first, scale = 128; byte >= 128; scale *= 128) {
      byte = this.bytes[this.at++]
      zigzag += (byte & 127) * scale
    }
    if (!(zigzag <= Number.MAX_SAFE_INTEGER && this.at <= this.bytes.length)) this.giveUp()
    if (zigzag < 2 ** 31) return (zigzag >> 1) ^ -(zigzag & 1)
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2
  }
}

/** An expression that reads a value of the type at `cursor`. It may add functions to `helpers`. */
function codeFor(type: avro.Type, helpers: string[], within: readonly avro.Type[]): string {
  if (within.includes(type)) throw new NotCompiled()
  const inner = (part: avro.Type): string => codeFor(part, helpers, [...within, type])
  const call = (body: string): string => {
    const name = `read${helpers.length}`
    helpers.push(`function ${name}(cursor) { ${body} }`)
    return `${name}(cursor)`
  }
  switch (type.typeName) {
    case 'null':
      return 'null'
    case 'boolean':
      return 'cursor.bytes[cursor.at++] > 0'
    case 'int':
    case 'abstract:long':
      return 'cursor.integer()'
    case 'double':
    case 'string':
      return `cursor.${type.typeName}()`
    case 'array':
      return call(`
        const items = new Array(cursor.length())
        for (let index = 0; index < items.length; index++) items[index] = ${inner((type as avro.types.ArrayType).itemsType)}
        return items.length === 0 || cursor.integer() === 0 ? items : cursor.giveUp()`)
    case 'record': {
      const { fields } = type as avro.types.RecordType
      return `{ ${fields.map((field) => `${propertyKey(field.name)}: ${inner(field.type)}`).join(', ')} }`
    }
    case 'union:unwrapped': {
      const { types } = type as avro.types.UnwrappedUnionType
      const branches = types.map((branch, index) => `case ${index}: return ${inner(branch)};`)
      return call(`switch (cursor.integer()) { ${branches.join(' ')} default: cursor.giveUp() }`)
    }
    default:
      throw new NotCompiled()
  }
}

function compile(type: avro.Type): (cursor: Cursor) => unknown {
  const helpers: string[] = []
  const value = codeFor(type, helpers, [])
  return new Function(`${helpers.join('\n')}\nreturn function readValue(cursor) { return ${value} }`)()
}

export function readerFor(type: avro.Type): Reader {
  let read: (cursor: Cursor) => unknown
  try {
    read = compile(type)
  } catch (error) {
    if (error instanceof NotCompiled) return () => undefined
    throw error
  }
  return (bytes) => {
    const cursor = new Cursor(bytes)
    try {
      const value = read(cursor)
      return cursor.at <= bytes.length ? { value, offset: cursor.at } : undefined
    } catch (error) {
      if (error === LEFT_TO_AVSC) return undefined
      throw error
    }
  }
}
