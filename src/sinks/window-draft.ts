import { createHash } from 'node:crypto'
import type { OutputFile } from '../api/output-files.js'
import type { TableSource } from '../engine/tables.js'
import { allEnded, mapAtOnce } from '../util/concurrency.js'
import { PingmillError } from '../util/errors.js'
import type { Draft } from './base-destination.js'
import type { DraftFile, Inventory } from './inventory.js'
import { MANIFEST_PATH } from './manifest.js'
import type { OutputWindow } from './output-windows.js'
import { encodeCsv, encodeJson, type FileWriter, type OpenFile } from './text-encoders.js'

const MAX_FILES = 10_000
const FILES_AT_ONCE = 8

async function encode(file: OutputFile, open: OpenFile): Promise<void> {
  if (file.format === 'csv') return encodeCsv(file, open)
  if (file.format === 'json') return encodeJson(file, open)
  if (file.format === 'parquet') return (await import('./parquet/encoder.js')).encodeParquet(file, open)
  throw new PingmillError('files() must return a list of what csv(), json() and parquet() give')
}

/** Sends the files that an output makes of one window to `open`. */
export async function encodeWindow(
  { definition, firstDay, window: name }: Pick<OutputWindow, 'definition' | 'firstDay' | 'window'>,
  source: TableSource,
  open: OpenFile,
): Promise<void> {
  const files = await definition.files({
    window: firstDay,
    name,
    rows: (table) => source.rows(table, firstDay, firstDay + definition.period.days),
  })
  for (const file of files) await encode(file, open)
}

/** Where windows are encoded. */
export interface WindowEncoder {
  readonly atOnce: number
  encode(window: OutputWindow, open: OpenFile): Promise<void>
}

/** In this thread. One window is encoded while another waits for its rows; more would only give the garbage collector more to copy. */
export function encoderOf(source: TableSource): WindowEncoder {
  return { atOnce: 2, encode: (window, open) => encodeWindow(window, source, open) }
}

/** The files of one window, encoded once for all destinations and not yet seen in any. */
export class WindowDraft {
  readonly window: OutputWindow
  readonly files: DraftFile[] = []
  readonly inventories: readonly Inventory[]
  readonly #opened = new Map<string, Map<Inventory, Draft>>()

  constructor(window: OutputWindow, inventories: readonly Inventory[]) {
    this.window = window
    this.inventories = inventories
  }

  async finish(): Promise<void> {
    await mapAtOnce(this.files, FILES_AT_ONCE, (file) =>
      allEnded(
        [...file.drafts].map(async ([inventory, draft]) => {
          if (!(await inventory.verify(file))) return draft.finish()
          file.drafts.delete(inventory)
          return draft.discard()
        }),
      ),
    )
  }

  async discard(): Promise<void> {
    await Promise.all([...this.#opened.values()].flatMap((drafts) => [...drafts.values()].map((d) => d.discard())))
  }

  open(path: string): FileWriter {
    if (path === MANIFEST_PATH || this.#opened.has(path)) {
      throw new PingmillError(`the path ${JSON.stringify(path)} is taken; give each file its own`)
    }
    if (this.#opened.size === MAX_FILES) throw new PingmillError(`a window may have at most ${MAX_FILES} files`)
    const drafts = new Map(this.inventories.map((inventory) => [inventory, inventory.destination.draft(path)]))
    this.#opened.set(path, drafts)
    const hash = createHash('sha256')
    let bytes = 0
    return {
      write: async (chunk) => {
        hash.update(chunk)
        bytes += chunk.length
        await allEnded([...drafts.values()].map((draft) => draft.write(chunk)))
      },
      end: (rows) => void this.files.push({ path, rows, bytes, sha256: hash.digest('hex'), drafts }),
    }
  }
}
