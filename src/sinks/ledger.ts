import type { Window } from '../api/period.js'
import { bundledSchema } from '../api/schema.js'
import { codecFor } from '../state/avro.js'
import { keyOf, under } from '../state/keys.js'
import type { Store } from '../state/store.js'

export interface FileRecord {
  readonly path: string
  readonly rows: number
  readonly bytes: number
  readonly sha256: string
  /** From 1. */
  readonly revision: number
}

/** What the sink has published for one window of one output: schemas/window.avsc. */
export interface WindowRecord {
  readonly output: string
  /** `YYYYMMDD` or `START-END`. With `output`, it is the record's key. */
  readonly window: string
  readonly firstDay: Window
  /** Names the rows and settings that the files were made from. Empty for files known only from a manifest. */
  readonly stamp: string
  readonly final: boolean
  readonly sealed: boolean
  readonly files: readonly FileRecord[]
  /** Files that the window once had, kept so that one which returns takes its next revision. */
  readonly removed: readonly FileRecord[]
}

/** The sink's memory. */
export interface Ledger {
  /** The latest record for each output and window, with every save that has resolved. Called at each publish. */
  load(): Promise<WindowRecord[]>
  /** All of the records or none, durably. */
  save(records: readonly WindowRecord[]): Promise<void>
}

export function recordKey({ output, window }: Pick<WindowRecord, 'output' | 'window'>): string {
  return keyOf(['ledger', output, window])
}

export class StoreLedger implements Ledger {
  readonly #store: Pick<Store, 'scan' | 'write'>
  readonly #codec = codecFor<WindowRecord>(bundledSchema('window'))

  constructor(store: Pick<Store, 'scan' | 'write'>) {
    this.#store = store
  }

  async load(): Promise<WindowRecord[]> {
    const records: WindowRecord[] = []
    for await (const entries of this.#store.scan(under(keyOf(['ledger'])))) {
      for (const [, value] of entries) records.push(this.#codec.decode(value))
    }
    return records
  }

  save(records: readonly WindowRecord[]): Promise<void> {
    return this.#store.write(records.map((record) => [recordKey(record), this.#codec.encode(record)]))
  }
}
