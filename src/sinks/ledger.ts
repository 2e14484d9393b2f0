import stringify from 'fast-json-stable-stringify'
import type { Window } from '../api/period.js'
import { keyOf, under } from '../state/keys.js'
import type { Store } from '../state/store.js'
import { versionedCodec } from '../state/versioned.js'
import { PingmillError } from '../util/errors.js'
import { type Extent, entryOf, type FileRecord, firstDayOf, type Manifest, type ManifestEntry } from './manifest.js'

/** What the sink has published for one window of one output: schemas/window.avsc. */
export interface WindowRecord extends Extent {
  readonly output: string
  /** `YYYYMMDD` or `START-END`. With `output`, it is the record's key. */
  readonly window: string
  readonly firstDay: Window
  /** Names the rows and settings that the files were made from. Empty for files known only from a manifest. */
  readonly stamp: string
  /** By this state or, without a stamp, by the one that wrote the files. */
  readonly sealed: boolean
  readonly files: readonly FileRecord[]
  /** Files that the window once had, kept so that one which returns takes its next revision. */
  readonly removed: readonly FileRecord[]
  /** Files from another input. A destination that has one of them gets none of `files`. */
  readonly kept: readonly ManifestEntry[]
}

/** Whether this state has let go of the window's rows. Another state's seal does not stop it from writing the window. */
export function isSealed(record: WindowRecord | undefined): boolean {
  return record?.sealed === true && record.stamp !== ''
}

/** Where the sink keeps its record of what it has published. */
export interface Ledger {
  /** The latest record for each output and window, with every save that has resolved. Called at each publish. */
  load(): Promise<WindowRecord[]>
  /** All of the records or none, durably. */
  save(records: readonly WindowRecord[]): Promise<void>
}

export const LEDGER_KEY = 'ledger'

export function recordKey({ output, window }: Pick<WindowRecord, 'output' | 'window'>): string {
  return keyOf([LEDGER_KEY, output, window])
}

export class StoreLedger implements Ledger {
  readonly #store: Pick<Store, 'scan' | 'write'>
  readonly #codec = versionedCodec<WindowRecord>('window')

  constructor(store: Pick<Store, 'scan' | 'write'>) {
    this.#store = store
  }

  async load(): Promise<WindowRecord[]> {
    const records: WindowRecord[] = []
    for await (const entries of this.#store.scan(under(LEDGER_KEY))) {
      for (const [, value] of entries) records.push(this.#codec.decode(value))
    }
    return records
  }

  save(records: readonly WindowRecord[]): Promise<void> {
    return this.#store.write(records.map((record) => [recordKey(record), this.#codec.encode(record)]))
  }
}

export type WindowIdentity = Pick<WindowRecord, 'output' | 'window' | 'firstDay'>
/** A file as it was encoded, before it is given a revision. */
export type FileContent = Omit<FileRecord, 'revision'>

function blankRecord({ output, window, firstDay }: WindowIdentity): WindowRecord {
  const extent = { final: false, complete: false, input: null }
  return { output, window, firstDay, stamp: '', ...extent, sealed: false, files: [], removed: [], kept: [] }
}

function without(record: WindowRecord, path: string): WindowRecord {
  const isOther = (file: FileRecord): boolean => file.path !== path
  return { ...record, files: record.files.filter(isOther), removed: record.removed.filter(isOther) }
}

/** The ledger's records during one publish, and the rules for revisions. A path belongs to one record. */
export class FileRevisions {
  readonly #ledger: Ledger
  readonly #records = new Map<string, WindowRecord>()
  readonly #paths = new Map<string, { readonly owner: string; readonly file: FileRecord; readonly exists: boolean }>()
  readonly #unsaved = new Set<string>()

  private constructor(ledger: Ledger) {
    this.#ledger = ledger
  }

  static async load(ledger: Ledger): Promise<FileRevisions> {
    const revisions = new FileRevisions(ledger)
    for (const record of await ledger.load()) revisions.set(record)
    revisions.#unsaved.clear()
    return revisions
  }

  get records(): WindowRecord[] {
    return [...this.#records.values()]
  }

  find(window: Pick<WindowRecord, 'output' | 'window'>): WindowRecord | undefined {
    return this.#records.get(recordKey(window))
  }

  set(record: WindowRecord): void {
    const owner = recordKey(record)
    this.#records.set(owner, record)
    this.#unsaved.add(owner)
    for (const file of record.removed) this.#paths.set(file.path, { owner, file, exists: false })
    for (const file of record.files) this.#paths.set(file.path, { owner, file, exists: true })
  }

  /** Leaves nothing to save if the record has these values already. */
  update(record: WindowRecord, changes: Partial<WindowRecord>): void {
    const changed = { ...record, ...changes }
    if (stringify(changed) !== stringify(record)) this.set(changed)
  }

  async save(): Promise<void> {
    if (this.#unsaved.size === 0) return
    await this.#ledger.save([...this.#unsaved].map((key) => this.#records.get(key) as WindowRecord))
    this.#unsaved.clear()
  }

  /** The manifest of a destination: the files that it `holds`, and the removed ones. */
  toManifest(holds: (file: FileRecord) => boolean): Manifest {
    const { records } = this
    const own = (list: 'files' | 'removed'): ManifestEntry[] =>
      records.flatMap((record) => record[list].map((file) => entryOf(file, record)))
    const kept = records.flatMap(({ kept, sealed }) =>
      kept.map((entry) => ({ ...entry, sealed: sealed || entry.sealed })),
    )
    const files = new Map([...own('files'), ...kept].filter(holds).map((entry) => [entry.path, entry]))
    return { files: [...files.values()], removed: own('removed').filter(({ path }) => !files.has(path)) }
  }

  /** Adopts a manifest's later revisions, which it has when the ledger is new or another state has written there. */
  learnFrom({ files, removed }: Manifest): void {
    for (const entry of removed) this.#learn(entry, 'removed')
    for (const entry of files) this.#learn(entry, 'files')
  }

  /**
   * Records a window's new files: unchanged bytes keep their revision and changed ones take the next.
   * It throws, changing nothing, if a path belongs to another window that is sealed or `isCurrent`.
   */
  revise(
    window: WindowIdentity & Pick<WindowRecord, 'stamp'>,
    extent: Extent,
    made: readonly FileContent[],
    isCurrent: (record: WindowRecord) => boolean,
  ): void {
    for (const { path } of made) {
      const rival = this.#rivalFor(path, window)
      if (rival && this.#paths.get(path)?.exists && (isSealed(rival) || isCurrent(rival))) {
        throw new PingmillError(`${path} is already written by ${rival.output} ${rival.window}; give each its own path`)
      }
    }
    const files = made.map(({ path, rows, bytes, sha256 }) => {
      const known = this.#paths.get(path)
      const isSame = known?.exists === true && known.file.sha256 === sha256
      this.#release(path, window)
      return { path, rows, bytes, sha256, revision: (known?.file.revision ?? 0) + Number(!isSame) }
    })
    const before = this.find(window) ?? blankRecord(window)
    const paths = new Set(files.map(({ path }) => path))
    const removed = [...before.removed, ...before.files].filter(({ path }) => !paths.has(path))
    this.set({ ...before, stamp: window.stamp, ...extent, sealed: false, files, removed })
  }

  #learn(entry: ManifestEntry, list: 'files' | 'removed'): void {
    const { output, window, final, sealed, complete, input, path, rows, bytes, sha256, revision } = entry
    const described = list === 'files' ? { final, sealed, complete, input } : {}
    const known = this.#paths.get(path)
    const owner = known && this.#records.get(known.owner)
    if (known && owner) {
      const isSame = known.file.revision === revision && known.file.sha256 === sha256
      if (isSame && owner.stamp === '') this.update(owner, described)
      if (isSame || known.file.revision > revision) return
      // The ledger's bytes will replace the manifest's, so their revision must pass any that a reader has seen.
      if (owner.stamp !== '' || known.file.revision === revision) {
        const raised = known.exists && known.file.sha256 !== sha256 ? revision + 1 : revision
        const raise = (file: FileRecord): FileRecord =>
          file === known.file ? { ...file, revision: raised, sha256: known.exists ? file.sha256 : sha256 } : file
        this.set({ ...owner, files: owner.files.map(raise), removed: owner.removed.map(raise) })
        return
      }
    }
    const identity = { output, window, firstDay: firstDayOf(window) ?? 0 }
    if (isSealed(this.find(identity))) return
    this.#release(path, identity)
    const record = without(this.find(identity) ?? { ...blankRecord(identity), final, sealed, complete, input }, path)
    this.set({ ...record, ...described, stamp: '', [list]: [...record[list], { path, rows, bytes, sha256, revision }] })
  }

  /** The record of another window that owns `path`. */
  #rivalFor(path: string, claimant: WindowIdentity): WindowRecord | undefined {
    const owner = this.#paths.get(path)?.owner
    return owner === undefined || owner === recordKey(claimant) ? undefined : this.#records.get(owner)
  }

  #release(path: string, claimant: WindowIdentity): void {
    const rival = this.#rivalFor(path, claimant)
    if (rival) this.set(without(rival, path))
  }
}
