import pLimit from 'p-limit'
import type { Window } from '../api/period.js'
import type { Output, Topology } from '../api/topology.js'
import type { TableSource } from '../engine/tables.js'
import { allEnded, mapAtOnce } from '../util/concurrency.js'
import { PingmillError } from '../util/errors.js'
import { compareText } from '../util/text.js'
import type { Destination } from './base-destination.js'
import { Inventory } from './inventory.js'
import { FileRevisions, type Ledger, recordKey, type WindowRecord } from './ledger.js'
import { MANIFEST_PATH, manifestText, parseManifest } from './manifest.js'
import { outputWindows } from './output-windows.js'
import type { OutputSummary, PublishSummary } from './publication.js'
import { Publication } from './publication.js'

export type { OutputSummary, PublishSummary }

const CHECKS_AT_ONCE = 16

export interface SinkOptions {
  readonly topologies: readonly Topology[]
  readonly source: TableSource
  readonly ledger: Ledger
  readonly destinations: readonly Destination[]
  /** Called just before files or the manifest are put in place. If it throws, `publish` throws and places nothing. */
  beforePublish?(): void | Promise<void>
}

export interface PublishOptions {
  /** Microseconds since 1970. */
  readonly watermark: number
  /** `closed` leaves alone a window until the watermark has passed its close by the grace. */
  readonly only: 'closed' | 'all'
  readonly graceMicros?: number
  /** Can keep a closed window from being marked final. */
  isFinal?(output: Output, window: Window): boolean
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
  readonly #inTurn = pLimit(1)

  constructor(options: SinkOptions) {
    this.#options = options
    this.#outputs = options.topologies.flatMap((topology) => topology.outputs ?? [])
    this.#inventories = options.destinations.map((destination) => new Inventory(destination))
    const names = this.#outputs.map(({ name }) => name)
    const repeated = names.find((name, at) => names.indexOf(name) !== at)
    if (repeated !== undefined) throw new PingmillError(`two outputs are named ${repeated}; rename one`)
  }

  /** Throws now what `publish` would throw for a manifest that is not ours to replace. */
  async check(): Promise<void> {
    await this.#inTurn(() => this.#load())
  }

  publish(options: PublishOptions): Promise<PublishSummary> {
    return this.#inTurn(() => this.#publish(options))
  }

  /** Seals the windows that close at or before `closedBy`, but for one whose latest rows are not yet in its files. */
  seal(closedBy: number): Promise<SealSummary> {
    return this.#inTurn(() => this.#seal(closedBy))
  }

  async #publish({ watermark, only, graceMicros = 0, isFinal }: PublishOptions): Promise<PublishSummary> {
    // 1. Load what was published before, and the windows that the source has now.
    const { topologies, source } = this.#options
    const [{ revisions, manifests }, windows] = await Promise.all([this.#load(), outputWindows(topologies, source)])
    const known = new Set(windows.map(recordKey))
    const isCurrent = (record: WindowRecord): boolean => known.has(recordKey(record))
    const publication = new Publication({
      source,
      revisions,
      inventories: this.#inventories,
      outputNames: this.#outputs.map(({ name }) => name),
      isCurrent,
      isFinal: ({ closesAt, definition, firstDay }) =>
        watermark >= closesAt && (isFinal?.(definition, firstDay) ?? true),
      beforePublish: async () => this.#options.beforePublish?.(),
    })

    // 2. Find the windows whose files are out of date, missing or changed.
    const unsealed = windows.filter((window) => !revisions.find(window)?.sealed)
    const stale = await mapAtOnce(unsealed, CHECKS_AT_ONCE, async (window) => {
      const record = revisions.find(window)
      const isDue = only === 'all' || watermark >= window.closesAt + graceMicros
      // An open window waits, unless it was written before and its files need repair.
      if (!isDue) return record?.stamp && !(await this.#isInPlace(record)) ? [window] : []
      if (record?.stamp !== window.stamp || !(await this.#isInPlace(record))) return [window]
      publication.keep(window, record)
      return []
    })

    // 3. Write their files, and then the manifests that list them.
    await publication.write(stale.flat())
    await revisions.save()
    await this.#writeManifests(revisions, manifests)

    const left = revisions.records
      .filter((record) => !record.sealed && !isCurrent(record))
      .flatMap(({ files }) => files)
    const leftFromEarlier = left.filter((file) =>
      this.#inventories.some((inventory) => inventory.wasVerified(file)),
    ).length
    const failures = publication.failures.toSorted((a, b) => compareText(recordKey(a), recordKey(b)))
    return { outputs: publication.outputs, failures, leftFromEarlier }
  }

  async #seal(closedBy: number): Promise<SealSummary> {
    const { topologies, source, ledger } = this.#options
    const [revisions, windows] = await Promise.all([FileRevisions.load(ledger), outputWindows(topologies, source)])
    const due = windows.filter((window) => window.closesAt <= closedBy && !revisions.find(window)?.sealed)
    let through = closedBy
    const sealed = await mapAtOnce(due, CHECKS_AT_ONCE, async (window) => {
      const record = revisions.find(window)
      if (record?.stamp === window.stamp && (await this.#isInPlace(record))) return [{ ...record, sealed: true }]
      through = Math.min(through, window.closesAt - 1)
      return []
    })
    for (const record of sealed.flat()) revisions.set(record)
    await revisions.save()
    return { sealed: sealed.flat(), through }
  }

  /** The ledger with what the manifests add to it, and the text of each manifest. */
  async #load(): Promise<{ revisions: FileRevisions; manifests: (string | undefined)[] }> {
    const { ledger, destinations } = this.#options
    const revisions = await FileRevisions.load(ledger)
    const isFresh = revisions.records.length === 0
    const manifests = await allEnded(
      destinations.map(async (place) => (await place.readBytes(MANIFEST_PATH))?.toString()),
    )
    for (const [at, { name }] of destinations.entries()) {
      const text = manifests[at]
      const manifest = text === undefined ? undefined : parseManifest(text, name)
      if (manifest) revisions.learnFrom(manifest)
      else if (text !== undefined && isFresh) {
        throw new PingmillError(
          `${MANIFEST_PATH} in ${name} is damaged or not pingmill's; remove it, or give another --out`,
        )
      }
    }
    return { revisions, manifests }
  }

  async #isInPlace({ files, removed }: WindowRecord): Promise<boolean> {
    for (const inventory of this.#inventories) {
      for (const file of files) if (!(await inventory.verify(file))) return false
      for (const { path } of removed) if (await inventory.destination.stat(path)) return false
    }
    return true
  }

  /** A manifest lists only what its own destination holds: a new one lacks the windows that are already sealed. */
  async #writeManifests(revisions: FileRevisions, before: readonly (string | undefined)[]): Promise<void> {
    const files = revisions.records.flatMap((record) => record.files)
    for (const [at, inventory] of this.#inventories.entries()) {
      await mapAtOnce(files, CHECKS_AT_ONCE, (file) => inventory.checkSizeOnce(file))
      const text = manifestText(revisions.toManifest((file) => inventory.wasVerified(file)))
      if (text === before[at]) continue
      await this.#options.beforePublish?.()
      await inventory.destination.put(MANIFEST_PATH, text)
    }
  }
}
