import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import type { Table } from '../../../api/table.js'
import type { Topology } from '../../../api/topology.js'
import { firstLiveWindow, NEVER } from '../../../engine/expiry.js'
import { windowPart, windowRange } from '../../../engine/layout.js'
import { numbered } from '../../../kafka-client/admin.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import type { Fetched } from '../../../kafka-client/fetch.js'
import { endsOf } from '../../../kafka-client/offsets.js'
import { nameOf, type Position } from '../../../kafka-client/partitions.js'
import { Reader, readLatest } from '../../../kafka-client/reader.js'
import { escapePart, extended } from '../../../state/keys.js'
import type { ChangeWriter, Store } from '../../../state/store.js'
import type { Notifier } from '../../../util/concurrency.js'
import { pause } from '../../../util/concurrency.js'
import type { Application } from '../application.js'
import { ValueDecoder } from '../avro-values.js'
import { type ProgressView, SINK } from '../progress.js'
import { Replica } from '../replica.js'
import { schemaKey } from '../schema-catalog.js'
import type { KafkaServiceOptions } from '../service-options.js'
import { isWindowed } from '../table-topics.js'
import { columnsOf, NO_WINDOW, parseKey, stampsKey, windowKey, windowNamed } from './layout.js'
import { MirrorTables } from './mirror-tables.js'

const SCHEMA_KEY = 'schema'
const PACE_MS = 50
const NOTE_CURRENT_EVERY_MS = 10_000

/** A local copy of the public topics, from which any instance answers queries and the sink writes files. */
export class Mirror {
  readonly tables: MirrorTables
  /** Offsets left to read since it last began to follow; undefined once it has caught up. */
  restore: { done: number; total: number } | undefined
  readonly #replica: Replica
  readonly #options: KafkaServiceOptions
  readonly #notifier: Notifier
  readonly #decoders = new Map<string, ValueDecoder>()
  readonly #topics = new Map<string, { topology: Topology; table: Table }>()
  #progress: ProgressView | undefined
  #following = false

  private constructor(replica: Replica, options: KafkaServiceOptions, notifier: Notifier) {
    this.#replica = replica
    this.#options = options
    this.#notifier = notifier
    this.tables = new MirrorTables({
      topologies: options.topologies,
      store: replica.store,
      progress: () => this.#progress,
      decoderOf: (table) => this.#decoderOf(table),
    })
  }

  /** Its store's lock also keeps a second instance out of the state folder. */
  static async open(options: KafkaServiceOptions, notifier: Notifier): Promise<Mirror> {
    return new Mirror(await Replica.open(join(options.folder, 'mirror')), options, notifier)
  }

  get store(): Store {
    return this.#replica.store
  }

  /** Whether what it holds is known to be this application's. */
  get isVouchedFor(): boolean {
    return this.#following || this.#replica.isNew
  }

  get isCurrent(): boolean {
    return this.#following && !this.restore
  }

  sizeInBytes(): number {
    return this.store.sizeInBytes()
  }

  /** Ends only by failing. */
  async follow(
    cluster: Cluster,
    application: Application,
    progress: ProgressView,
    signal: AbortSignal,
  ): Promise<never> {
    const { names, partitions } = application
    this.#progress = progress
    for (const topology of this.#options.topologies) {
      for (const table of topology.tables) this.#topics.set(names.table(table.name), { topology, table })
    }
    const all = [...this.#topics.keys()].flatMap((topic) => numbered(topic, partitions))
    for (;;) {
      this.#following = false
      const { ends, emptiedBecause } = await this.#replica.resume(cluster, application, all)
      if (emptiedBecause) {
        this.#decoders.clear()
        this.#options.events.log('info', `the tables are read again, because ${emptiedBecause}`)
      }
      this.#following = true
      await this.#read(cluster, application, ends, signal)
    }
  }

  /** Resolves once it holds all that was committed before the call. */
  async catchUp(cluster: Cluster, signal: AbortSignal): Promise<void> {
    await this.#notifier.until(() => this.#following, signal)
    const ends = await endsOf(cluster, this.#replica.positions)
    await this.#notifier.until(() => this.#following && this.#left(ends) === 0, signal)
  }

  close(): Promise<void> {
    this.#following = false
    return this.#replica.close()
  }

  /** Returns if it falls so far behind that it must start over. */
  async #read(
    cluster: Cluster,
    { names, tombstoneMs }: Application,
    firstEnds: Position[],
    signal: AbortSignal,
  ): Promise<void> {
    const mayLagMs = Math.max(tombstoneMs, 6 * NOTE_CURRENT_EVERY_MS)
    const reader = new Reader(cluster, this.#replica.positions, { maxBytes: 1 << 20 })
    const total = this.#left(firstEnds)
    let goal = { ends: firstEnds, at: Date.now() }
    let notedAt = 0
    do {
      const left = this.#left(firstEnds)
      this.restore = left > 0 ? { done: total - left, total } : undefined
      this.#notifier.announce()
      const fetched = await reader.poll()
      await this.#keepSchemas(cluster, names.catalog, fetched)
      await this.#apply(fetched)
      this.#notifier.announce()
      if (this.#left(goal.ends) === 0 && Date.now() - notedAt > NOTE_CURRENT_EVERY_MS) {
        await this.#tidy(goal.at)
        notedAt = Date.now()
        goal = { at: Date.now(), ends: await endsOf(cluster, firstEnds) }
      }
      if (fetched.every(({ next, stable }) => next >= stable)) await pause(PACE_MS, signal)
    } while (this.restore || Date.now() - this.#replica.currentAt <= mayLagMs)
  }

  #left(ends: readonly Position[]): number {
    const reached = new Map(this.#replica.positions.map((position) => [nameOf(position), position.offset]))
    return ends.reduce((sum, end) => sum + Math.max(end.offset - (reached.get(nameOf(end)) ?? 0), 0), 0)
  }

  async #apply(fetched: readonly Fetched[]): Promise<void> {
    const reached = fetched.map(({ topic, partition, next }) => ({ topic, partition, offset: next }))
    if (this.#left(reached) === 0) return
    // Unlike a count, this cannot come again in a mirror that was rebuilt with other rows.
    const stamp = Buffer.from(randomUUID())
    await this.#replica.apply((changes) => {
      for (const part of fetched) this.#write(changes, part, stamp)
      return { positions: reached }
    })
  }

  #write(changes: ChangeWriter, { topic, records }: Fetched, stamp: Buffer): void {
    const { topology, table } = this.#topics.get(topic) as { topology: Topology; table: Table }
    const columns = columnsOf(topology, table)
    const unit = isWindowed(table) ? topology.period.unit : undefined
    const needed = unit ? [...columns, unit] : columns
    const prefixes = new Map<string | undefined, string>()
    for (const { key, value } of records) {
      const named = parseKey(key, needed)
      if (!named) continue
      const name = unit && named[unit]
      let stored = prefixes.get(name)
      if (stored === undefined) {
        const window = name === undefined ? NO_WINDOW : windowNamed(name)
        if (window === null) continue
        if (unit) changes.put(extended(stampsKey(topology), windowPart(window)), stamp)
        stored = windowKey(table, window)
        prefixes.set(name, stored)
      }
      for (const column of columns) stored = extended(stored, escapePart(named[column]))
      if (value) changes.put(stored, value)
      else changes.remove(stored)
    }
  }

  /** Notes that it is current, and drops the stamps of sealed windows. */
  async #tidy(currentAt: number): Promise<void> {
    const sealedThrough = this.#progress?.of(SINK).sealedThrough ?? NEVER
    const keys: string[] = []
    for (const topology of this.#options.topologies) {
      const sealed = windowRange(stampsKey(topology), NEVER, firstLiveWindow(topology, sealedThrough))
      for await (const batch of this.#replica.store.scanKeys(sealed)) keys.push(...batch)
    }
    await this.#replica.apply((changes) => {
      for (const key of keys) changes.remove(key)
      return { currentAt }
    })
  }

  /** Copies the catalog's schemas when a value names a new one, so that queries never need Kafka. */
  async #keepSchemas(cluster: Cluster, catalog: string, fetched: readonly Fetched[]): Promise<void> {
    for (const { topic, records } of fetched) {
      const decoder = this.#decoderOf((this.#topics.get(topic) as { table: Table }).table)
      if (await decoder.prepare(records)) continue
      const entries = await readLatest(cluster, catalog)
      const schemas = [...entries].filter(([key]) => JSON.parse(key).table)
      await this.store.write(
        schemas.map(([key, schema]) => [extended(SCHEMA_KEY, key), schema]),
        { sync: false },
      )
    }
  }

  #decoderOf({ name }: Table): ValueDecoder {
    const decoder =
      this.#decoders.get(name) ??
      new ValueDecoder(async (header) => {
        const schema = await this.#replica.store.get(extended(SCHEMA_KEY, schemaKey(name, header)))
        return schema && JSON.parse(schema.toString())
      })
    this.#decoders.set(name, decoder)
    return decoder
  }
}
