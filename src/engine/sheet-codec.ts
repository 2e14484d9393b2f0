// A sheet that carries over gains a state in every window, and most pings change only its last. So it is stored in two
// parts, each a sheet.avsc with its own contributions: the last two states, and then the settled ones before them,
// which such a ping need not read.

import type { Window } from '../api/period.js'
import { type AvroSchema, bundledSchema } from '../api/schema.js'
import type { Topology } from '../api/topology.js'
import { type AvroCodec, codecFor } from '../state/avro.js'
import type { WindowState } from './carry-over.js'
import { type Contribution, contributionsOf } from './contributions.js'
import type { Sheet } from './sheet.js'

const RECENT_STATES = 2
/** A second part repeats some contributions, and with fewer states than this it saves no time. */
const LEAST_SETTLED = 4

const codecs = new WeakMap<Topology, AvroCodec<Sheet>>()

function sheetSchema(state: AvroSchema): AvroSchema {
  const withState = (_key: string, member: { name?: string }): unknown =>
    member.name === 'state' ? { name: 'state', type: state } : member
  return JSON.parse(JSON.stringify(bundledSchema('sheet')), withState)
}

function partCodec(topology: Topology): AvroCodec<Sheet> {
  let codec = codecs.get(topology)
  if (!codec) {
    codec = codecFor(sheetSchema(topology.state))
    codecs.set(topology, codec)
  }
  return codec
}

/** Whether the first `count` states can never stand again, since the next is preferred to each of them. */
function areSettled({ carryOver }: Topology, states: readonly WindowState[], count: number): boolean {
  if (!carryOver || count < LEAST_SETTLED) return false
  const next = states[count].state
  return states.slice(0, count).every(({ state }) => carryOver.prefer(state, next) === next)
}

/** It may leave the settled part unread if it is told the only window whose state will change. */
export function decodeSheet(topology: Topology, bytes: Buffer, changing?: Window): Sheet {
  const codec = partCodec(topology)
  const { value: recent, offset } = codec.decodeFirst(bytes)
  if (offset === bytes.length) return recent
  const unread = bytes.subarray(offset)
  if (changing === recent.states.at(-1)?.window) return { states: recent.states, emitted: recent.emitted, unread }
  const settled = codec.decode(unread)
  return { states: settled.states.concat(recent.states), emitted: recent.emitted.concat(settled.emitted) }
}

/** Works out what the states contribute, and encodes both. `emitted` leaves out the contributions of `unread`. */
export function encodeSheet(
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
  const { bytes, emitted } = encodeSheet(topology, states.slice(count), codec.encode(settled))
  return { bytes, emitted: emitted.concat(settled.emitted) }
}
