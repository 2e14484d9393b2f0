import { PingmillError } from '../util/errors.js'
import { type FileRecord, type Ledger, recordKey, type WindowRecord } from './ledger.js'
import { firstDayOf, type Manifest, type ManifestEntry } from './manifest.js'

export type WindowIdentity = Pick<WindowRecord, 'output' | 'window' | 'firstDay'>
export type FileFacts = Omit<FileRecord, 'revision'>

function blankRecord({ output, window, firstDay }: WindowIdentity): WindowRecord {
  return { output, window, firstDay, stamp: '', final: false, sealed: false, files: [], removed: [] }
}

function without(record: WindowRecord, path: string): WindowRecord {
  const isOther = (file: FileRecord): boolean => file.path !== path
  return { ...record, files: record.files.filter(isOther), removed: record.removed.filter(isOther) }
}

/** The ledger's records during one publish, and the rules for revisions. A path belongs to one record. */
export class Catalogue {
  readonly #ledger: Ledger
  readonly #records = new Map<string, WindowRecord>()
  readonly #paths = new Map<string, { readonly owner: string; readonly file: FileRecord; readonly exists: boolean }>()
  readonly #unsaved = new Set<string>()

  private constructor(ledger: Ledger) {
    this.#ledger = ledger
  }

  static async load(ledger: Ledger): Promise<Catalogue> {
    const catalogue = new Catalogue(ledger)
    for (const record of await ledger.load()) catalogue.set(record)
    catalogue.#unsaved.clear()
    return catalogue
  }

  get records(): WindowRecord[] {
    return [...this.#records.values()]
  }

  get hasChanges(): boolean {
    return this.#unsaved.size > 0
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

  async save(): Promise<void> {
    if (!this.hasChanges) return
    await this.#ledger.save([...this.#unsaved].map((key) => this.#records.get(key) as WindowRecord))
    this.#unsaved.clear()
  }

  /** Takes in what a manifest knows better, as it does when the ledger is new or another state has written there. */
  learnFrom({ files, removed }: Manifest): void {
    for (const entry of removed) this.#learn(entry, 'removed')
    for (const entry of files) this.#learn(entry, 'files')
  }

  /**
   * Records a window's new files: unchanged bytes keep their revision and changed ones take the next.
   * It throws, changing nothing, if a path belongs to another window that is sealed or `isCurrent`.
   */
  revise(
    window: WindowIdentity & Pick<WindowRecord, 'stamp' | 'final'>,
    made: readonly FileFacts[],
    isCurrent: (record: WindowRecord) => boolean,
  ): void {
    for (const { path } of made) {
      const rival = this.#rivalFor(path, window)
      if (rival && this.#paths.get(path)?.exists && (rival.sealed || isCurrent(rival))) {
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
    const kept = new Set(files.map(({ path }) => path))
    const removed = [...before.removed, ...before.files].filter(({ path }) => !kept.has(path))
    this.set({ ...before, stamp: window.stamp, final: window.final, files, removed })
  }

  #learn(
    { output, window, final, path, rows, bytes, sha256, revision }: ManifestEntry,
    list: 'files' | 'removed',
  ): void {
    const known = this.#paths.get(path)
    const owner = known && this.#records.get(known.owner)
    if (known && owner) {
      if (known.file.revision > revision || (known.file.revision === revision && known.file.sha256 === sha256)) return
      // Ours are the bytes that will be there, so they must outrank the others that a reader has seen.
      if (owner.stamp !== '' || known.file.revision === revision) {
        const raised = known.exists && known.file.sha256 !== sha256 ? revision + 1 : revision
        const raise = (file: FileRecord): FileRecord =>
          file === known.file ? { ...file, revision: raised, sha256: known.exists ? file.sha256 : sha256 } : file
        this.set({ ...owner, files: owner.files.map(raise), removed: owner.removed.map(raise) })
        return
      }
    }
    const identity = { output, window, firstDay: firstDayOf(window) ?? 0 }
    this.#release(path, identity)
    const record = without(this.find(identity) ?? { ...blankRecord(identity), final }, path)
    this.set({ ...record, stamp: '', [list]: [...record[list], { path, rows, bytes, sha256, revision }] })
  }

  #rivalFor(path: string, claimant: WindowIdentity): WindowRecord | undefined {
    const owner = this.#paths.get(path)?.owner
    return owner === undefined || owner === recordKey(claimant) ? undefined : this.#records.get(owner)
  }

  #release(path: string, claimant: WindowIdentity): void {
    const rival = this.#rivalFor(path, claimant)
    if (rival) this.set(without(rival, path))
  }
}
