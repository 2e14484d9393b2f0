// Slips in a definition that would otherwise pass in silence. `summarize` refuses them. The first release accepted them
// of `defineTopology`, so there they are warnings.

import { closest, distance } from 'fastest-levenshtein'
import type { Period } from './period.js'
import type { PingKind } from './ping.js'
import { KNOWN } from './properties.js'
import type { Topology } from './topology.js'

const GLEAN_TYPES = ['baseline', 'metrics', 'events']

/** Throws a mistake in a definition, for the caller to say whose it is. */
export function check(holds: unknown, otherwise: string): asserts holds {
  if (!holds) throw new Error(otherwise)
}

/** What to say after a name that is none of the known ones. */
export function advice(name: string, known: readonly string[]): string {
  const nearest = known.length > 0 ? closest(name, known) : undefined
  if (nearest && distance(name, nearest) <= 1 + name.length / 5) return `did you mean ${nearest}?`
  return known.length > 0 ? `use one of ${known.join(', ')}` : 'leave it out'
}

/** `known` are separated by spaces. */
export function unknownProperties(given: object, known: string, of: string): string[] {
  const names = known.split(' ')
  const unknown = Object.keys(given).filter((name) => !names.includes(name))
  return unknown.map((name) => `${of} has no property ${name}; ${advice(name, names)}`)
}

export function slipsInPeriod({ unit, options }: Period): string[] {
  if (options === undefined) return []
  if (typeof options === 'object') return unknownProperties(options ?? {}, 'openFor', `${unit}s()`)
  return [
    `${unit}s(${options}) is one ${unit}; for a rolling span use clients({ days }) or pings({ days }) in summarize(), or a table's spans`,
  ]
}

export function slipsInReads(reads: readonly PingKind[]): string[] {
  return reads.flatMap((kind) => {
    const { type, app = '', format } = kind
    const slips = unknownProperties(kind, 'type app exceptApp format', 'a kind of ping')
    if (format !== undefined && format !== 'glean' && format !== 'telemetry')
      slips.push(`no ping has the format ${format}; use glean or telemetry`)
    if (format === undefined && (GLEAN_TYPES.includes(type) || /^[a-z]\w*([.-][a-z]\w*){2,}$/.test(app)))
      slips.push(`${type} pings${app && ` from ${app}`} are Glean's, so they need format: 'glean'`)
    return slips
  })
}

/** For a topology that is otherwise valid. */
export function slipsIn(topology: Topology): string[] {
  const { name, period, reads, tables, outputs = [] } = topology
  const slips = [
    ...unknownProperties(topology, KNOWN.topology, 'a topology'),
    ...slipsInReads(reads),
    ...[period, ...outputs.map((output) => output.period)].flatMap(slipsInPeriod),
    ...tables.flatMap((table) => unknownProperties(table, KNOWN.table, `table ${table.name}`)),
    ...outputs.flatMap((output) => unknownProperties(output, KNOWN.output, `output ${output.name}`)),
  ]
  return [...new Set(slips)].map((slip) => `topology ${name}: ${slip}`)
}
