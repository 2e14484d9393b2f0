import { createHash } from 'node:crypto'
import stringify from 'fast-json-stable-stringify'
import type { Window } from '../api/period.js'
import type { Output, Topology } from '../api/topology.js'
import type { TableSource } from '../engine/tables.js'
import { groupBy } from '../util/group-by.js'
import type { WindowIdentity } from './ledger.js'

/** One window of one output, as the source has it now. */
export interface OutputWindow extends WindowIdentity {
  readonly definition: Output
  /** Microseconds since 1970. */
  readonly closesAt: number
  /** A hash of the output's settings and of the versions of the table windows that it covers. */
  readonly stamp: string
}

function windowsOf(definition: Output, stamps: ReadonlyMap<Window, string>): OutputWindow[] {
  const { name, period, dependsOn = null } = definition
  const inOrder = [...stamps].sort(([a], [b]) => a - b)
  const covered = groupBy(inOrder, ([day]) => period.windowOf(day))
  // Settings can be large, such as a list of every allowed add-on, so they are hashed once.
  const settings = createHash('sha256').update(stringify(dependsOn))
  return [...covered].map(([firstDay, parts]) => ({
    definition,
    output: name,
    window: period.nameOf(firstDay),
    firstDay,
    closesAt: period.closeOf(firstDay),
    stamp: settings.copy().update(JSON.stringify(parts)).digest('hex').slice(0, 32),
  }))
}

export async function outputWindows(topologies: readonly Topology[], source: TableSource): Promise<OutputWindow[]> {
  const windows = await Promise.all(
    topologies.map(async (topology) => {
      if (!topology.outputs?.length) return []
      const stamps = await source.windows(topology)
      return topology.outputs.flatMap((output) => windowsOf(output, stamps))
    }),
  )
  return windows.flat()
}
