// An entry that carries over gains a state in every window, and most pings change only its last. So it is stored in two
// parts, each a sheet.avsc with its own contributions: the recent states, and under a key of their own the settled ones
// before them, which such a ping neither reads nor writes. Format 1 has the settled part right after the recent one.

import type { Window } from '../api/period.js'
import { type AvroSchema, bundledSchema } from '../api/schema.js'
import type { ClientKey } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { type AvroCodec, codecFor } from '../state/avro.js'
import type { WindowState } from './carry-over.js'
import { type Contribution, contributionsOf } from './contributions.js'

/** The values of an entry's keys. */
export interface EntryBytes {
  readonly bytes: Buffer
  /** Undefined if it has no settled part, or if that has not been read. */
  readonly settled?: Buffer | undefined
}

interface Sheet {
  /** In window order. */
  readonly states: readonly WindowState[]
  /** What the states have contributed to their groups. */
  readonly emitted: readonly Contribution[]
}

/** What a topology holds for a client: one window's state, or every window's if it carries over. */
export interface StateEntry extends Sheet {
  /** The sheet covers the parts that are here. */
  readonly stored: EntryBytes
}

export interface EntryAddress {
  readonly topology: Topology
  readonly key: string
  readonly owner: ClientKey
}

export function ownerOf(clientId: string, documentId: string | undefined): ClientKey {
  return documentId === undefined ? { client_id: clientId } : { client_id: clientId, document_id: documentId }
}

const NOTHING: readonly Contribution[] = []
const RECENT_STATES = 2
/** States settle this many at a time, since that rewrites all the earlier ones. */
const LEAST_SETTLED = 4
/** Follows a recent part that has a settled one. A sheet's own last byte is 0. */
const SETTLED_MARK = Buffer.of(1)

const codecs = new WeakMap<Topology, AvroCodec<Sheet>>()
/** Reads how a sheet begins: the number of its states, and the window of the first. */
const beginningCodec: AvroCodec<{ count: number; first: Window }> = codecFor({
  type: 'record',
  name: 'Beginning',
  fields: ['count', 'first'].map((name) => ({ name, type: 'int' })),
})

export function entrySchema({ state, past }: Topology): AvroSchema {
  const window = { name: 'window', type: 'int' }
  const fields: object[] = [window, { name: 'state', type: state }]
  if (past) {
    const type = { type: 'record', name: 'PastWindows', fields: [window, { name: 'state', type: past.schema }] }
    fields.push({ name: 'past', type: ['null', type] })
  }
  const withState = (_key: string, member: { name?: string }): unknown =>
    member.name === 'WindowState' ? { ...member, fields } : member
  return JSON.parse(JSON.stringify(bundledSchema('sheet')), withState)
}

function sheetCodec(topology: Topology): AvroCodec<Sheet> {
  let codec = codecs.get(topology)
  if (!codec) {
    codec = codecFor(entrySchema(topology))
    codecs.set(topology, codec)
  }
  return codec
}

/** Whether the first `count` states can never count again, since the next is preferred to each of them. */
function areSettled({ carryOver }: Topology, states: readonly WindowState[], count: number): boolean {
  if (!carryOver || count < LEAST_SETTLED) return false
  const next = states[count].state
  return states.slice(0, count).every(({ state }) => carryOver.prefer(state, next) === next)
}

export function hasSettled(bytes: Buffer): boolean {
  return bytes[bytes.length - 1] === SETTLED_MARK[0]
}

/** Whether the settled part must be read before the states from `window` on change. */
export function needsSettled(bytes: Buffer, window: Window): boolean {
  if (!hasSettled(bytes)) return false
  const { count, first } = beginningCodec.decodeFirst(bytes).value
  return window <= first || count >= RECENT_STATES + LEAST_SETTLED
}

/** For an entry that has no settled part. */
export function firstStateIn(topology: Topology, bytes: Buffer): WindowState {
  return sheetCodec(topology).decode(bytes).states[0]
}

export function decodeEntry(topology: Topology, stored: EntryBytes): StateEntry {
  const codec = sheetCodec(topology)
  const { bytes } = stored
  const { value: recent, offset } = codec.decodeFirst(bytes)
  const rest = offset === bytes.length || hasSettled(bytes) ? stored.settled : bytes.subarray(offset)
  if (topology.storesNoContributions)
    return { states: recent.states, emitted: contributionsOf(topology, recent.states), stored }
  if (!rest) return { states: recent.states, emitted: recent.emitted, stored }
  const settled = codec.decode(rest)
  return { states: settled.states.concat(recent.states), emitted: recent.emitted.concat(settled.emitted), stored }
}

/** Works out what the states contribute, and encodes both. A settled part that `before` left unread stays as it is. */
export function encodeEntry(topology: Topology, states: readonly WindowState[], before?: EntryBytes): StateEntry {
  const codec = sheetCodec(topology)
  const isUnread = before !== undefined && !before.settled && hasSettled(before.bytes)
  const count = states.length - RECENT_STATES
  const settles = !isUnread && areSettled(topology, states, count)
  const recent = settles ? states.slice(count) : states
  const emitted = contributionsOf(topology, recent)
  const sheet = codec.encode({ states: recent, emitted: topology.storesNoContributions ? NOTHING : emitted })
  const bytes = isUnread || settles ? Buffer.concat([sheet, SETTLED_MARK]) : sheet
  if (!settles) return { states, emitted, stored: { bytes } }
  const earlier = states.slice(0, count)
  const settled = { states: earlier, emitted: contributionsOf(topology, earlier, recent[0].window) }
  return { states, emitted: emitted.concat(settled.emitted), stored: { bytes, settled: codec.encode(settled) } }
}
