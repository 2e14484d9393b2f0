// Generates a straight-line encoder for one Avro type. avsc calls a method for every value, and encoding is the largest
// single cost of a fold. Whatever this does not plainly recognise is left to avsc, which also explains what is wrong.
import type avro from 'avsc'

/** Gives the position after the value, which may be past the end of `bytes`, or -1 to leave the value to avsc. */
export type Writer = (value: unknown, bytes: Buffer, view: DataView, at: number) => number

class NotCompiled extends Error {}

/** For integers below 2^52, whose zigzag form a double holds exactly. */
function writeInteger(value: number, bytes: Buffer, start: number): number {
  if (value >= 0 && value < 64) {
    bytes[start] = value * 2
    return start + 1
  }
  let at = start
  let rest = value >= 0 ? value * 2 : -value * 2 - 1
  for (; rest >= 128; rest = Math.floor(rest / 128)) bytes[at++] = (rest & 127) | 128
  bytes[at] = rest
  return at + 1
}

/** Up to this length, copying ASCII in a loop is faster than a call into Node. */
const LONGEST_COPIED = 16

/** Whether the text is ASCII, and has been written. */
function writeAscii(text: string, bytes: Buffer, at: number): boolean {
  const { length } = text
  // With room for any text of this length, as many bytes as characters are the whole of it.
  if (length > LONGEST_COPIED) return at + 3 * length <= bytes.length && bytes.write(text, at) === length
  let bits = 0
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index)
    bits |= code
    bytes[at + index] = code
  }
  return bits < 128
}

function writeString(text: string, bytes: Buffer, start: number): number {
  const ifAscii = writeInteger(text.length, bytes, start)
  if (writeAscii(text, bytes, ifAscii)) return ifAscii + text.length
  const size = Buffer.byteLength(text)
  const at = writeInteger(size, bytes, start)
  if (at + size <= bytes.length) bytes.write(text, at)
  return at + size
}

/** An expression that is true if the variable `name` holds a value of the type, and statements that then write it. */
function codeFor(type: avro.Type, name: string, within: readonly avro.Type[]): [test: string, write: string] {
  if (within.includes(type)) throw new NotCompiled()
  const part = `part${within.length}`
  const checked = (inner: avro.Type, value: string): string => {
    const [test, write] = codeFor(inner, part, [...within, type])
    return `{ const ${part} = ${value}; if (!(${test})) return -1; ${write} }`
  }
  switch (type.typeName) {
    case 'null':
      return [`${name} === null`, '']
    case 'boolean':
      return [`typeof ${name} === 'boolean'`, `bytes[at++] = ${name} ? 1 : 0;`]
    case 'int':
      return [`typeof ${name} === 'number' && (${name} | 0) === ${name}`, `at = writeInteger(${name}, bytes, at);`]
    case 'abstract:long':
      return [
        `(Number.isInteger(${name}) || typeof ${name} === 'bigint') && Math.abs(Number(${name})) < 2 ** 52`,
        `at = writeInteger(Number(${name}), bytes, at);`,
      ]
    case 'double':
      return [`typeof ${name} === 'number'`, `if (at + 8 <= bytes.length) view.setFloat64(at, ${name}, true); at += 8;`]
    case 'string':
      return [`typeof ${name} === 'string'`, `at = writeString(${name}, bytes, at);`]
    case 'array': {
      const each = checked((type as avro.types.ArrayType).itemsType, `${name}[index]`)
      const items = `at = writeInteger(${name}.length, bytes, at); for (let index = 0; index < ${name}.length; index++) ${each}`
      return [`Array.isArray(${name})`, `if (${name}.length > 0) { ${items} } bytes[at++] = 0;`]
    }
    case 'record': {
      const { fields } = type as avro.types.RecordType
      const writes = fields.map((field) => checked(field.type, `${name}[${JSON.stringify(field.name)}]`))
      return [`typeof ${name} === 'object' && ${name} !== null && !Array.isArray(${name})`, writes.join('\n')]
    }
    case 'union:unwrapped': {
      const branches = (type as avro.types.UnwrappedUnionType).types.map((branch, index) => {
        const [test, write] = codeFor(branch, name, [...within, type])
        return `if (${test}) { ${index < 64 ? `bytes[at++] = ${2 * index};` : `at = writeInteger(${index}, bytes, at);`} ${write} }`
      })
      return ['true', [...branches, 'return -1;'].join(' else ')]
    }
    default:
      throw new NotCompiled()
  }
}

export function writerFor(type: avro.Type): Writer {
  try {
    const [test, write] = codeFor(type, 'value', [])
    const source = `return (value, bytes, view, at) => { if (!(${test})) return -1; ${write} return at }`
    return new Function('writeInteger', 'writeString', source)(writeInteger, writeString)
  } catch (error) {
    if (error instanceof NotCompiled) return () => -1
    throw error
  }
}
