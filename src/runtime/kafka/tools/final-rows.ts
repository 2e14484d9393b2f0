// `subscribe --final`. A window's rows wait on disk until its status says that it has closed or been corrected.

import { shapeIn } from '../../../engine/metadata.js'
import type { Position } from '../../../kafka-client/partitions.js'
import { readToEnd } from '../../../kafka-client/reader.js'
import { escapePart, extended, partsOf, under } from '../../../state/keys.js'
import { type Change, Store } from '../../../state/store.js'
import { PingmillError, UsageError } from '../../../util/errors.js'
import { temporaryFolder } from '../../../util/files.js'
import { topologiesOf } from '../application.js'
import { refuseUnfilled } from '../upkeep/refusals.js'
import { WindowStatuses } from '../window-statuses.js'
import { parsePosition, positionText } from './positions.js'
import type { SubscribeOptions, TableRecord, WindowStatus } from './table-records.js'
import type { TableTopic } from './table-topic.js'

/** What a subscriber has been given. */
interface Given {
  /** The stamp of each window, until it expires. */
  readonly stamps: Record<string, string>
  /** The last window that has expired and needs nothing more. */
  past: string
}

const LOOK_EVERY_MS = 500
/** What is stored for a row that was taken back. */
const TAKEN_BACK = Buffer.alloc(0)

/** The column of a table's keys that names their window. */
async function unitOf({ cluster, names, table }: TableTopic): Promise<string> {
  for (const topology of (await topologiesOf(cluster, names))?.topologies ?? []) {
    const { unit, tables } = shapeIn(topology)
    if (tables.some(({ name, carried, by }) => name === table && (by || !carried))) return unit
  }
  throw new UsageError(`the rows of ${table} have no window, so none is ever final; subscribe without --final`)
}

/** A table's topic as far as it has been read, in a store by window. */
class WaitingRows {
  /** The windows that may lack rows, since those expired before they were read. */
  readonly partial = new Set<string>()
  readonly #source: TableTopic
  readonly #store: Store
  readonly #unit: string
  readonly #positions: Position[]

  constructor(source: TableTopic, store: Store, unit: string, starts: Position[]) {
    this.#source = source
    this.#store = store
    this.#unit = unit
    this.#positions = starts
  }

  /** Reads to the topic's end, and not only to a status's offsets: compaction may have left just a later value of a row. */
  async catchUp(): Promise<void> {
    for await (const fetched of readToEnd(this.#source.cluster, [...this.#positions])) {
      const changes: Change[] = []
      const expiring = new Map<string, string>()
      for (const [at, { key, expired }] of (await this.#source.decode(fetched)).entries()) {
        const stored = extended(escapePart(key[this.#unit]), escapePart(JSON.stringify(key)))
        if (!expired) changes.push([stored, fetched.records[at].value ?? TAKEN_BACK])
        // A client gets a tombstone even in a table where it had no row.
        else if (!('client_id' in key)) expiring.set(stored, key[this.#unit])
      }
      await this.#store.write(changes, { sync: false })
      const held = await this.#store.getMany([...expiring.keys()])
      for (const [at, window] of [...expiring.values()].entries()) if (!held[at]) this.partial.add(window)
      const { topic, partition, next, epoch } = fetched
      this.#positions[partition] = { topic, partition, offset: next, epoch }
    }
  }

  /** A window's rows, and for a correction those that were taken back too. */
  async *of(window: string, isCorrection: boolean): AsyncGenerator<TableRecord[]> {
    let isEmpty = true
    for await (const entries of this.#store.scan(under(escapePart(window)))) {
      const records = entries
        .filter(([, value]) => isCorrection || value.length > 0)
        .map(([key, value]) => ({
          key: JSON.parse(partsOf(key)[1]),
          value: value.length > 0 ? this.#source.values.decode(value) : null,
        }))
      isEmpty &&= records.length === 0
      if (records.length > 0) yield records
    }
    // Compaction has left no key to take back, and the subscriber must still hear of the revision.
    if (isEmpty && isCorrection) yield [{ key: { [this.#unit]: window }, value: null }]
  }

  async forget(window: string): Promise<void> {
    for await (const keys of this.#store.scanKeys(under(escapePart(window))))
      await this.#store.write(
        keys.map((key): Change => [key, null]),
        { sync: false },
      )
  }
}

/** Gives one revision of a window. Only its last record has a position that is past it. */
async function* giveWindow(
  rows: WaitingRows,
  [window, { revision, stamp }]: [string, WindowStatus],
  given: Given,
  positioned: () => Pick<TableRecord, 'position'>,
): AsyncGenerator<TableRecord[]> {
  const marks = { revision, last: false, ...positioned() }
  let held: TableRecord[] = []
  for await (const records of rows.of(window, window in given.stamps)) {
    if (held.length > 0) yield held
    held = records.map((record) => ({ ...record, ...marks }))
  }
  given.stamps[window] = stamp
  const last = held.pop()
  if (last) yield [...held, { ...last, last: true, ...positioned() }]
}

async function* follow(
  source: TableTopic,
  rows: WaitingRows,
  options: SubscribeOptions,
): AsyncGenerator<TableRecord[]> {
  const { cluster, names, table, topic } = source
  const { after, untilCaughtUp, onMissed = (message) => process.emitWarning(message, 'PingmillWarning') } = options
  const kind = `the final rows of ${topic}`
  const life = await source.life()
  await refuseUnfilled(cluster, names, topic)
  const statuses = new WindowStatuses(cluster, names)
  await statuses.refresh()
  for (const [window, { expired }] of statuses.of(table)) if (expired) rows.partial.add(window)
  const given: Given = after ? parsePosition(kind, after) : { stamps: {}, past: [...rows.partial].sort().at(-1) ?? '' }
  const positioned = (): Pick<TableRecord, 'position'> =>
    after === undefined ? {} : { position: positionText(kind, given) }

  for (; ; await statuses.refresh()) {
    await rows.catchUp()
    const due = [...statuses.of(table)]
      .filter(([window, { final, expired, stamp }]) =>
        expired ? window > given.past || window in given.stamps : final && stamp !== given.stamps[window],
      )
      .sort(([a], [b]) => (a < b ? -1 : 1))
    if (due.length > 0 && (await source.life()) !== life)
      throw new PingmillError(`${topic} was made anew; subscribe again`)
    for (const [window, status] of due) {
      const isNew = status.stamp !== given.stamps[window]
      if (isNew && rows.partial.has(window))
        onMissed(`${window} of ${table} expired before its last revision was read; its files have it`)
      else if (isNew) yield* giveWindow(rows, [window, status], given, positioned)
      if (!status.expired) continue
      await rows.forget(window)
      delete given.stamps[window]
      if (window > given.past) given.past = window
    }
    if (untilCaughtUp) return
    await cluster.pause(LOOK_EVERY_MS)
  }
}

/** Each window's rows when it has closed, and again after a correction. */
export async function* finalRows(source: TableTopic, options: SubscribeOptions): AsyncGenerator<TableRecord[]> {
  const [unit, starts] = [await unitOf(source), await source.starts()]
  const folder = temporaryFolder('pingmill-rows-')
  let store: Store | undefined
  try {
    store = await Store.open(folder.path)
    yield* follow(source, new WaitingRows(source, store, unit, starts), options)
  } finally {
    await store?.close()
    folder.remove()
  }
}
