// An entry that carries over gains a state in every window, and most pings change only its last. So it is stored in two
// parts, each a sheet.avsc with its own contributions: the last two states, and then the settled ones before them,
// which such a ping need not read.

import type { Window } from '../api/period.js'
import { type AvroSchema, bundledSchema } from '../api/schema.js'
import type { ClientKey } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { type AvroCodec, codecFor } from '../state/avro.js'
import type { WindowState } from './carry-over.js'
import { type Contribution, contributionsOf } from './contributions.js'

/** What a topology holds under one key of a client: one window's state, or every window's if it carries over. */
export interface StateEntry {
  /** In window order. */
  readonly states: readonly WindowState[]
  /** What the states have contributed to their groups. */
  readonly emitted: readonly Contribution[]
  /** The settled part, still encoded, if only the recent one was read. */
  readonly unread?: Buffer
}

export interface EntryAddress {
  readonly topology: Topology
  readonly key: string
  readonly owner: ClientKey
}

export function ownerOf(clientId: string, documentId: string | undefined): ClientKey {
  return documentId === undefined ? { client_id: clientId } : { client_id: clientId, document_id: documentId }
}

const RECENT_STATES = 2
/** A second part repeats some contributions, and with fewer states than this it saves no time. */
const LEAST_SETTLED = 4

const codecs = new WeakMap<Topology, AvroCodec<StateEntry>>()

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

function partCodec(topology: Topology): AvroCodec<StateEntry> {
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

/** `changing` is the only window whose state will change, if that is known. The settled part may then stay unread. */
export function decodeEntry(topology: Topology, bytes: Buffer, changing?: Window): StateEntry {
  const codec = partCodec(topology)
  const { value: recent, offset } = codec.decodeFirst(bytes)
  if (offset === bytes.length) return recent
  const unread = bytes.subarray(offset)
  if (changing === recent.states.at(-1)?.window) return { states: recent.states, emitted: recent.emitted, unread }
  const settled = codec.decode(unread)
  return { states: settled.states.concat(recent.states), emitted: recent.emitted.concat(settled.emitted) }
}

/** Works out what the states contribute, and encodes both. `emitted` leaves out the contributions of `unread`. */
export function encodeEntry(
  topology: Topology,
  states: readonly WindowState[],
  unread?: Buffer,
): { bytes: Buffer; emitted: readonly Contribution[] } {
  const codec = partCodec(topology)
  const count = states.length - RECENT_STATES
  if (unread || !areSettled(topology, states, count)) {
    const emitted = contributionsOf(topology, states)
    const bytes = codec.encode({ states, emitted })
    return { bytes: unread ? Buffer.concat([bytes, unread]) : bytes, emitted }
  }
  const earlier = states.slice(0, count)
  const settled = { states: earlier, emitted: contributionsOf(topology, earlier, states[count].window) }
  const { bytes, emitted } = encodeEntry(topology, states.slice(count), codec.encode(settled))
  return { bytes, emitted: emitted.concat(settled.emitted) }
}
