// A backup runs no topology's code, so it cannot finish the pings and deltas that it finds between two tasks. It carries
// them as parcels, which a restore puts in the fold tasks' stores under `parcel, number, piece`.

import type { Window } from '../api/period.js'
import { type BlockSchema, type Sections, sectionsAcross } from '../decode/block-schema.js'
import { DecodedPing } from '../decode/decoded-ping.js'
import type { Codec } from '../state/avro.js'
import { type KeyRange, keyOf, partsOf, under } from '../state/keys.js'
import type { ChangeWriter, Entry, StoreReader } from '../state/store.js'
import { versionedCodec } from '../state/versioned.js'
import { fromStored, type StoredSums } from '../util/exact-sum.js'
import { addDelta, type Deltas } from './contributions.js'
import { type GroupId, splitGroupId } from './keys.js'
import { namesOf, storedMetadata } from './metadata.js'
import { addWindow, type WindowSets } from './tables.js'

/** schemas/parcel.avsc. */
export interface Parcel {
  readonly layout: string
  readonly lists: readonly (readonly string[])[]
  readonly blocks: readonly { readonly list: number; readonly pings: Buffer }[]
  readonly frontiers: readonly { readonly topology: string; readonly window: Window }[]
  readonly deltas: readonly { readonly group: GroupId; readonly sums: StoredSums }[]
}

/** The work of some parcels. */
export interface Unpacked {
  readonly pings: DecodedPing[][]
  readonly deltas: Deltas
  /** The frontiers, which are windows that pings have fallen in. */
  readonly touched: WindowSets
}

export const EMPTY_PARCEL: Parcel = { layout: '[]', lists: [], blocks: [], frontiers: [], deltas: [] }
export const ALL_PARCELS: KeyRange = under('parcel')
export const parcelCodec: Codec<Parcel> = versionedCodec('parcel')

/** Any changelog takes a record of this size. */
const PIECE_BYTES = 512 << 10
const BYTES_IN_A_COMMIT = 8 << 20

export function parcelOf(layout: string, pings: readonly DecodedPing[]): Parcel {
  const lists = new Map<readonly string[], number>()
  const blocks = pings.map((ping) => {
    const list = lists.get(ping.strings) ?? lists.size
    lists.set(ping.strings, list)
    const bytes = Buffer.allocUnsafe(ping.byteLength)
    ping.copyTo(bytes, 0)
    return { list, pings: bytes }
  })
  return { ...EMPTY_PARCEL, layout, lists: [...lists.keys()], blocks }
}

export function pingsOf({ lists, blocks }: Parcel, sections: Sections = []): DecodedPing[] {
  return blocks.flatMap(({ list, pings }) => DecodedPing.allIn({ strings: lists[list], pings }, sections))
}

/** Parcels are unpacked in the order of their numbers. */
export function parcelEntries(number: number, parcel: Parcel): Entry[] {
  const bytes = parcelCodec.encode(parcel)
  const padded = (count: number): string => String(count).padStart(10, '0')
  return Array.from({ length: Math.ceil(bytes.length / PIECE_BYTES) }, (_, piece) => [
    keyOf(['parcel', padded(number), padded(piece)]),
    bytes.subarray(piece * PIECE_BYTES, (piece + 1) * PIECE_BYTES),
  ])
}

/** The entries of each parcel in turn. */
async function* piecesIn(store: StoreReader): AsyncGenerator<Entry[]> {
  let pieces: Entry[] = []
  for await (const entries of store.scan(ALL_PARCELS)) {
    for (const entry of entries) {
      if (pieces.length > 0 && partsOf(entry[0])[1] !== partsOf(pieces[0][0])[1]) {
        yield pieces
        pieces = []
      }
      pieces.push(entry)
    }
  }
  if (pieces.length > 0) yield pieces
}

const joined = (pieces: readonly Entry[]): Buffer => Buffer.concat(pieces.map(([, bytes]) => bytes))

export async function* parcelsIn(store: StoreReader): AsyncGenerator<Parcel> {
  for await (const pieces of piecesIn(store)) yield parcelCodec.decode(joined(pieces))
}

export async function hasParcels(store: StoreReader): Promise<boolean> {
  for await (const _keys of store.scanKeys(ALL_PARCELS)) return true
  return false
}

/** Removes the next parcels and gives their work, but for that of a topology which has been dropped since. */
export async function takeParcels(
  store: StoreReader,
  running: BlockSchema,
  changes: ChangeWriter,
): Promise<Unpacked | undefined> {
  const held = (await storedMetadata(store))?.topologies.map(namesOf) ?? []
  const [topologies, tables] = [held.map(({ topology }) => topology), held.flatMap(({ tables }) => tables)]
  const work: Unpacked = { pings: [], deltas: new Map(), touched: new Map() }
  const sections = new Map<string, Sections>()
  let size = 0
  for await (const pieces of piecesIn(store)) {
    const bytes = joined(pieces)
    const parcel = parcelCodec.decode(bytes)
    const { layout, frontiers, deltas } = parcel
    if (!sections.has(layout)) {
      const all = sectionsAcross(JSON.parse(layout), running)
      sections.set(
        layout,
        running.map(({ name }, at) => (topologies.includes(name) ? all[at] : undefined)),
      )
    }
    work.pings.push(pingsOf(parcel, sections.get(layout)))
    for (const { topology, window } of frontiers)
      if (topologies.includes(topology)) addWindow(work.touched, topology, window)
    for (const { group, sums } of deltas)
      if (tables.includes(splitGroupId(group).table)) addDelta(work.deltas, group, fromStored(sums))
    for (const [key] of pieces) changes.remove(key)
    size += bytes.length
    if (size >= BYTES_IN_A_COMMIT) break
  }
  return size > 0 ? work : undefined
}
