// The scanner's WebAssembly, with a plan and the topologies' fields laid out in its memory.
import { readFileSync } from 'node:fs'
import { areByPosition, type FieldSpec, type Fields } from '../api/fields.js'
import * as layout from '../kernels/scanner/layout.js'
import { packageFile } from '../util/files.js'
import type { PlanNode } from './plan.js'
import { Tape, unescaped } from './tape.js'

/** See src/kernels/scanner/. */
interface Exports {
  readonly memory: WebAssembly.Memory
  firstFreeAddress(): number
  sawPairsAddress(): number
  bucketOf(key: number, length: number): number
  placeTape(cells: number, offsets: number, text: number, capacity: number): void
  rewind(cells: number, strings: number): void
  stringsUsed(): number
  scanLine(start: number, plan: number, maxDepth: number): number
  scanDocument(start: number, end: number, plan: number, maxDepth: number): number
  endOfLine(): number
  placePings(end: number): void
  forgetCodes(): void
  writeVarint(at: number, value: number): number
  writeSection(at: number, country: number, firstField: number, row: number, partition: number): number
  gather(at: number, last: number, count: number, byClient: boolean): number
}

/** The sizes in bytes of the parts of the memory. */
interface Sizes {
  readonly lines: number
  readonly document: number
  /** Of each of the tape's three arrays, and of the pings of all blocks. */
  readonly tape: number
}

const PAGE_BYTES = 65_536
/** No array on a tape is this long, and a word holds no more. */
const MOST_ITEMS = 2 ** 31 - 1

const KIND_NUMBERS: Record<FieldSpec['kind'], number> = {
  integer: layout.INTEGER,
  int32: layout.INT32,
  count: layout.COUNT,
  number: layout.NUMBER,
  flag: layout.FLAG,
  text: layout.TEXT,
  exists: layout.EXISTS,
  object: layout.OBJECT,
  items: layout.ITEMS,
  entries: layout.ENTRIES,
}

/** The rules of the tape that the kernel asks for, by the numbers of their kinds. */
const RULES = ['integer', 'int32', 'count', 'number', 'flag'] as const

/** If the wanted keys' first bytes share fewer bits, a search by those bits would stop at too many other keys. */
const FEWEST_COMMON_BITS = 5

function commonFirstBits(keys: readonly string[]): { mask: number; bits: number } {
  const [first = 0, ...others] = keys.map((key) => Buffer.from(`${key}"`)[0])
  const mask = others.reduce((common, byte) => common & ~(byte ^ first), 0xff)
  return { mask: mask.toString(2).replaceAll('0', '').length < FEWEST_COMMON_BITS ? 0 : mask, bits: first & mask }
}

let compiled: WebAssembly.Module | undefined

/** Its memory is reserved at once, since growing it would detach every view of it, and is used only as needed. */
export class Kernel {
  readonly exports: Exports
  /** The address of the plan's first node. */
  readonly root: number
  /** For each of the wanted, the address of its first field. */
  readonly firstFields: readonly number[]
  readonly lines: Buffer
  readonly document: Buffer
  readonly tape: Tape
  /** The addresses between which pings are written. As much again is free after them, for a block to be gathered in. */
  readonly pings: { readonly start: number; readonly end: number }
  /** Gives the code of a text in the block that is being written. */
  codeFor: (text: string) => number = () => 0
  widestRow = 1
  /** By the address of a node, the addresses of its members. */
  readonly #members = new Map<number, Map<string, number>>()
  #free: number

  /** `plan` must have been made with all of `wanted`. */
  constructor(plan: PlanNode, wanted: readonly Fields[], sizes: Sizes) {
    compiled ??= new WebAssembly.Module(readFileSync(packageFile('dist/kernels/scanner.wasm')))
    const host = {
      memberForEscapedKey: (node: number, start: number, end: number): number =>
        this.#members.get(node)?.get(unescaped(this.bytes(start, end - start).toString())) ?? 0,
      codeForString: (index: number): number => this.codeFor(this.tape.string(index)),
      valueOfCell: (cell: number, kind: number): number => Number(this.tape[RULES[kind]](cell) ?? Number.NaN),
    }
    this.exports = new WebAssembly.Instance(compiled, { host }).exports as unknown as Exports
    this.#free = this.exports.firstFreeAddress()
    this.root = this.#writeNode(plan, '')
    this.firstFields = wanted.map((fields) => this.#writeFields(fields, plan))

    const parts = [sizes.lines, sizes.document, sizes.tape, sizes.tape, sizes.tape, 2 * sizes.tape]
    const [lines, document, cells, offsets, text, pings] = parts.map((size) => this.#allocate(size + layout.PADDING))
    const { buffer } = this.exports.memory
    const words = sizes.tape >> 2
    this.lines = this.bytes(lines, sizes.lines)
    this.document = this.bytes(document, sizes.document)
    this.tape = new Tape(
      new Int32Array(buffer, cells, words),
      new Uint32Array(buffer, offsets, words + 1),
      this.bytes(text, sizes.tape),
    )
    this.pings = { start: pings, end: pings + sizes.tape }
    this.exports.placeTape(cells, offsets, text, sizes.tape)
    this.exports.placePings(this.pings.end)
  }

  bytes(address: number, length: number): Buffer {
    return Buffer.from(this.exports.memory.buffer, address, length)
  }

  #word(address: number, index: number): Int32Array {
    return new Int32Array(this.exports.memory.buffer, address + index * 4, 1)
  }

  #allocate(bytes: number): number {
    const address = Math.ceil(this.#free / 64) * 64
    this.#free = address + bytes
    const missing = this.#free - this.exports.memory.buffer.byteLength
    if (missing > 0) this.exports.memory.grow(Math.ceil(missing / PAGE_BYTES))
    return address
  }

  #writeNode({ row, scalarCell, object, entries, items }: PlanNode, key: string): number {
    const keyBytes = Buffer.from(key)
    const address = this.#allocate(layout.NODE_WORDS * 4 + keyBytes.length)
    const keyAddress = address + layout.NODE_WORDS * 4
    this.bytes(keyAddress, keyBytes.length).set(keyBytes)
    this.widestRow = Math.max(this.widestRow, row.width)
    const { mask, bits } = commonFirstBits([...(object?.members.keys() ?? [])])
    const words = {
      [layout.KEY_MASK]: mask,
      [layout.KEY_BITS]: bits,
      [layout.SCALAR_CELL]: scalarCell ?? -1,
      [layout.OBJECT_CELL]: object?.cell ?? -1,
      [layout.ENTRIES_CELL]: entries?.cell ?? -1,
      [layout.ITEMS_CELL]: items?.cell ?? -1,
      [layout.MEMBERS_WIDTH]: object?.row.width ?? 0,
      [layout.MEMBER_TABLE]: object ? this.#writeMembers(address, object.members) : 0,
      [layout.ENTRY_NODE]: entries ? this.#writeNode(entries.each, '') : 0,
      [layout.ITEM_NODE]: items ? this.#writeNode(items.each, '') : 0,
      [layout.ELEMENT_WIDTH]: row.width,
      [layout.KEY_ADDRESS]: keyAddress,
      [layout.KEY_LENGTH]: keyBytes.length,
    }
    for (const [index, value] of Object.entries(words)) this.#word(address, Number(index))[0] = value
    return address
  }

  #writeMembers(parent: number, members: ReadonlyMap<string, PlanNode>): number {
    const table = this.#allocate(layout.BUCKETS * 4)
    const addresses = new Map([...members].map(([key, member]) => [key, this.#writeNode(member, key)]))
    for (const [key, address] of addresses) {
      const bucket = this.#word(table, this.exports.bucketOf(address + layout.NODE_WORDS * 4, Buffer.byteLength(key)))
      this.#word(address, layout.NEXT_IN_BUCKET)[0] = bucket[0]
      bucket[0] = address
    }
    this.#members.set(parent, addresses)
    return table
  }

  /** Gives the address of the first, or 0 if there is none. */
  #writeFields(fields: Fields, node: PlanNode): number {
    return Object.values(fields).reduceRight((next, spec) => this.#writeField(spec, node, next), 0)
  }

  #writeField(spec: FieldSpec, from: PlanNode, next: number): number {
    const steps: number[] = []
    let node = from
    for (const step of spec.path) {
      const isPosition = typeof step === 'number'
      steps.push(
        (isPosition ? node.asList('items') : node.asObject()).cell,
        isPosition ? Math.min(step, MOST_ITEMS) : 0,
      )
      node = isPosition ? node.asList('items').each : node.member(step)
    }
    const words = Array<number>(layout.FIELD_WORDS).fill(0)
    words[layout.FIELD_KIND] = KIND_NUMBERS[spec.kind]
    words[layout.NEXT_FIELD] = next
    words[layout.PATH_LENGTH] = spec.path.length
    if (spec.kind === 'object') {
      words[layout.FIELD_CELL] = (areByPosition(spec.fields) ? node.asList('items') : node.asObject()).cell
      words[layout.INNER_FIELD] = this.#writeFields(spec.fields, node)
    } else if ('each' in spec) {
      words[layout.FIELD_CELL] = node.asList(spec.kind).cell
      words[layout.INNER_FIELD] = this.#writeField(spec.each, node.asList(spec.kind).each, 0)
    } else words[layout.FIELD_CELL] = node.asScalar()
    words.push(...steps)
    const address = this.#allocate(4 * words.length)
    new Int32Array(this.exports.memory.buffer, address).set(words)
    return address
  }
}
