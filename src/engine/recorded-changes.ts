// What a fold writes in a worker thread, to be written to the commit's transaction in the thread that holds it.
import type { ClientKey, Table } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { type Packed, Packer, Unpacker } from '../util/packing.js'
import { type MadeMistakes, Mistakes } from './mistakes.js'
import { ownerOf } from './state-entry.js'
import type { EncodedRow, TableWriter } from './tables.js'

/** What a `TableWriter` asks of rows, as plain data. */
export interface RowRules {
  /** The names of the tables. A row gives its table's place among these. */
  readonly published: readonly string[]
  readonly maxRowBytes: number
}

export interface RecordedChanges {
  readonly changes: Packed
  readonly mistakes: MadeMistakes
}

const NO_TABLE = -1

export function rowRulesOf({ published, maxRowBytes }: TableWriter): RowRules {
  return { published: [...published].map(({ name }) => name), maxRowBytes }
}

/** It takes the rows of client tables only, which is all that a fold publishes. */
export class ChangeRecorder implements TableWriter {
  readonly published: ReadonlySet<Table>
  readonly maxRowBytes: number
  readonly mistakes = new Mistakes()
  readonly #tables: readonly Table[]
  readonly #packer = new Packer()

  constructor(topologies: readonly Topology[], { published, maxRowBytes }: RowRules) {
    const all = topologies.flatMap(({ tables }) => tables)
    this.#tables = published.map((name) => all.find((table) => table.name === name) as Table)
    this.published = new Set(this.#tables)
    this.maxRowBytes = maxRowBytes
  }

  put(key: string, value: Buffer | null): void {
    this.#packer.integer(NO_TABLE)
    this.#packer.text(key)
    this.#packer.value(value)
  }

  remove(key: string): void {
    this.put(key, null)
  }

  publish({ table, window, key, value }: EncodedRow): void {
    const packer = this.#packer
    packer.integer(this.#tables.indexOf(table))
    packer.text((key as ClientKey).client_id)
    packer.value(value)
    packer.text((key as ClientKey).document_id)
    packer.integer(window)
  }

  finish(): RecordedChanges {
    return { changes: this.#packer.finish(), mistakes: this.mistakes }
  }
}

/** `writer` is the one whose `RowRules` the recorder had. */
export function replayChanges({ changes, mistakes }: RecordedChanges, writer: TableWriter): void {
  const tables = [...writer.published]
  for (const from = new Unpacker(changes); from.hasMore; ) {
    const table = from.integer()
    const text = from.text() as string
    const value = from.value() ?? null
    if (table !== NO_TABLE)
      writer.publish({ table: tables[table], key: ownerOf(text, from.text()), window: from.integer(), value })
    else if (value) writer.put(text, value)
    else writer.remove(text)
  }
  writer.mistakes.add(mistakes)
}
