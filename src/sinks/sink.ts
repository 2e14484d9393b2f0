import pLimit from 'p-limit'
import type { Output, Topology } from '../api/topology.js'
import type { TableSource } from '../engine/tables.js'
import { allEnded, mapAtOnce } from '../util/concurrency.js'
import { PingmillError } from '../util/errors.js'
import { compareText } from '../util/text.js'
import type { Destination } from './base-destination.js'
import { type ExtentOptions, Extents } from './extents.js'
import { CHECKS_AT_ONCE, Inventory } from './inventory.js'
import { differencesIn, findKeptFiles, keptIn } from './kept-files.js'
import { FileRevisions, isSealed, type Ledger, recordKey, type WindowRecord } from './ledger.js'
import { MANIFEST_PATH, type Manifest } from './manifest.js'
import { type OutputWindow, outputWindows } from './output-windows.js'
import { type OutputSummary, Publication, type PublishSummary } from './publication.js'
import { TakenFolders } from './taken-folders.js'
import { encoderOf, type WindowEncoder } from './window-draft.js'

export type { OutputSummary, PublishSummary }

export interface SinkOptions {
  readonly topologies: readonly Topology[]
  readonly source: TableSource
  readonly ledger: Ledger
  readonly destinations: readonly Destination[]
  /** Gives other threads to encode in, if there are any. */
  encoder?(): Promise<WindowEncoder | undefined>
  /** Called just before files or the manifest are put in place. If it throws, `publish` throws and places nothing. */
  beforePublish?(): void | Promise<void>
}

export interface PublishOptions extends ExtentOptions {
  /** `closed` leaves alone a window until the watermark has passed its close by the grace. */
  readonly only: 'closed' | 'all'
  readonly graceMicros?: number
}

export interface SealSummary {
  /** The records that this call sealed. */
  readonly sealed: readonly WindowRecord[]
  /** Every output window that closes at or before this time is sealed. It is `closedBy` unless one awaits a publish. */
  readonly through: number
}

/** Keeps the files and the manifest of each destination in step with the source. Calls run one after another. */
export class Sink {
  readonly #options: SinkOptions
  readonly #outputs: readonly Output[]
  readonly #inventories: readonly Inventory[]
  readonly #taken: TakenFolders
  readonly #inTurn = pLimit(1)

  constructor(options: SinkOptions) {
    this.#options = options
    this.#outputs = options.topologies.flatMap((topology) => topology.outputs ?? [])
    this.#inventories = options.destinations.map((destination) => new Inventory(destination))
    this.#taken = new TakenFolders(options.topologies, this.#inventories)
    const names = this.#outputs.map(({ name }) => name)
    const repeated = names.find((name, at) => names.indexOf(name) !== at)
    if (repeated !== undefined) throw new PingmillError(`two outputs are named ${repeated}; rename one`)
  }

  /** Throws now what `publish` would throw for a manifest that is not ours to replace. */
  async check(): Promise<void> {
    await this.#inTurn(() => this.#load())
  }

  /** Whether someone else has changed a destination since the last publish. It is cheap enough to ask every second. */
  hasChanged(): Promise<boolean> {
    return this.#inTurn(async () => (await allEnded(this.#inventories.map((each) => each.hasChanged()))).includes(true))
  }

  publish(options: PublishOptions): Promise<PublishSummary> {
    return this.#inTurn(() => this.#publish(options))
  }

  /** Seals the windows that close at or before `closedBy`, but for one whose latest rows are not yet in its files. */
  seal(closedBy: number): Promise<SealSummary> {
    return this.#inTurn(() => this.#seal(closedBy))
  }

  async #publish(options: PublishOptions): Promise<PublishSummary> {
    // 1. Load what was published before, and the windows that the source has now.
    const { watermark, only, graceMicros = 0 } = options
    const { topologies, source } = this.#options
    const inventories = this.#inventories
    const extents = new Extents(topologies, options)
    const [loaded, all] = await Promise.all([this.#load(), outputWindows(topologies, source)])
    const { revisions } = loaded
    const manifests = loaded.manifests.map((manifest) => extents.estimateFor(manifest))
    for (const manifest of manifests) revisions.learnFrom(manifest)
    await this.#taken.look(revisions.records)
    const windows = this.#withoutTaken(all)
    // Format 1 sealed these without recording their extent.
    for (const record of revisions.records)
      if (isSealed(record) && !record.input) revisions.update(record, { ...extents.of(record), final: record.final })
    const known = new Set(windows.map(recordKey))
    const isCurrent = (record: WindowRecord): boolean => known.has(recordKey(record))
    const publication = new Publication({
      encoder: async () => (await this.#options.encoder?.()) ?? encoderOf(source),
      revisions,
      inventories,
      extents,
      outputNames: this.#outputs.map(({ name }) => name),
      isCurrent,
      beforePublish: async () => this.#options.beforePublish?.(),
    })

    // 2. Find the files that must stay, and the windows whose files are out of date, missing or changed.
    const own = revisions.records.filter((record) => isSealed(record) || isCurrent(record))
    await findKeptFiles(own, manifests, { revisions, inventories, extents })
    const unsealed = windows.filter((window) => !isSealed(revisions.find(window)))
    const stale = await mapAtOnce(unsealed, CHECKS_AT_ONCE, async (window) => {
      const record = revisions.find(window)
      const isDue = only === 'all' || watermark >= window.closesAt + graceMicros
      // An open window waits, unless it was written before and its files need repair.
      if (!isDue) return record?.stamp && !(await this.#isInPlace(record)) ? [window] : []
      if (record?.stamp !== window.stamp || !(await this.#isInPlace(record))) return [window]
      publication.keep(window, record)
      return []
    })

    // 3. Write their files, and then the manifests that list them. A user's come first, since they may take a folder.
    const ofUser = new Set(topologies.flatMap(({ builtIn, outputs = [] }) => (builtIn ? [] : outputs)))
    await publication.write(stale.flat().filter(({ definition }) => ofUser.has(definition)))
    await this.#taken.look(revisions.records)
    await publication.write(this.#withoutTaken(stale.flat()).filter(({ definition }) => !ofUser.has(definition)))
    await revisions.save()
    await this.#writeManifests(revisions)

    const left = revisions.records
      .filter((record) => !isSealed(record) && !isCurrent(record))
      .flatMap(({ files }) => files)
    const leftFromEarlier = left.filter((file) => inventories.some((inventory) => inventory.wasVerified(file))).length
    const failures = publication.failures.toSorted((a, b) => compareText(recordKey(a), recordKey(b)))
    return {
      outputs: publication.outputs,
      failures,
      leftFromEarlier,
      leftOut: [...this.#taken.names],
      ...differencesIn(inventories, revisions.records, extents),
    }
  }

  async #seal(closedBy: number): Promise<SealSummary> {
    const { topologies, source, ledger } = this.#options
    const [revisions, windows] = await Promise.all([FileRevisions.load(ledger), outputWindows(topologies, source)])
    const due = this.#withoutTaken(windows).filter(
      (window) => window.closesAt <= closedBy && !isSealed(revisions.find(window)),
    )
    let through = closedBy
    const sealed = await mapAtOnce(due, CHECKS_AT_ONCE, async (window) => {
      const record = revisions.find(window)
      if (record?.stamp === window.stamp && (await this.#isInPlace(record, { again: true })))
        return [{ ...record, sealed: true }]
      through = Math.min(through, window.closesAt - 1)
      return []
    })
    for (const record of sealed.flat()) revisions.set(record)
    await revisions.save()
    if (sealed.flat().length > 0) await this.#writeManifests(revisions)
    return { sealed: sealed.flat(), through }
  }

  #withoutTaken(windows: readonly OutputWindow[]): OutputWindow[] {
    return windows.filter(({ output }) => !this.#taken.names.has(output))
  }

  /** The ledger, and the manifests that are ours. */
  async #load(): Promise<{ revisions: FileRevisions; manifests: Manifest[] }> {
    const { ledger, destinations } = this.#options
    const revisions = await FileRevisions.load(ledger)
    const read = await allEnded(this.#inventories.map((inventory) => inventory.readManifest()))
    const foreign = read.indexOf('unreadable')
    if (foreign >= 0 && revisions.records.length === 0) {
      throw new PingmillError(
        `${MANIFEST_PATH} in ${destinations[foreign].name} is damaged or not pingmill's; remove it, or give another --out`,
      )
    }
    return { revisions, manifests: read.filter((manifest) => typeof manifest !== 'string') }
  }

  /** A destination that keeps another input's files for the window needs none of the state's. */
  async #isInPlace(record: WindowRecord, asking?: { again: boolean }): Promise<boolean> {
    for (const inventory of this.#inventories) {
      if (keptIn(inventory, record).length > 0) continue
      for (const file of record.files) if (!(await inventory.verify(file, asking))) return false
      for (const { path } of record.removed) if (await inventory.destination.stat(path)) return false
    }
    return true
  }

  /** A manifest lists only what its own destination holds: a new one lacks the windows that are already sealed. */
  async #writeManifests(revisions: FileRevisions): Promise<void> {
    const files = revisions.records.flatMap((record) => record.files)
    for (const inventory of this.#inventories) {
      await mapAtOnce(files, CHECKS_AT_ONCE, (file) => inventory.verifySettled(file))
      const manifest = revisions.toManifest((file) => inventory.wasVerified(file))
      if (inventory.hasManifest(manifest)) continue
      await this.#options.beforePublish?.()
      await inventory.writeManifest(manifest)
    }
  }
}
