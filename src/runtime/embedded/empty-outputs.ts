import { hyphenated } from '../../api/ping.js'
import { Rows } from '../../api/rows.js'
import type { Evidence, Output, Topology } from '../../api/topology.js'
import { OUTSIDE_RANGE } from '../../decode/records.js'
import { NEVER } from '../../engine/expiry.js'
import { ALL_CLIENTS } from '../../engine/keys.js'
import { openEntry, storedClients } from '../../engine/stored-client.js'
import type { Findings } from '../../tasks/findings.js'
import { causeOf } from '../../util/errors.js'
import { counted } from '../../util/text.js'
import type { EmbeddedRuntime } from './runtime.js'

/** What a job knows at its end. */
export interface Ending {
  readonly runtime: EmbeddedRuntime
  readonly findings: Findings
  /** The pings of clients that had asked for deletion. */
  readonly fromDeleted: number
  readonly keepsState: boolean
}

function statesOf({ store }: EmbeddedRuntime, topology: Topology): Evidence['states'] {
  return new Rows(() => storedClients(store, ALL_CLIENTS)).flatMap((entries) =>
    entries.flatMap((entry) => openEntry([topology], entry)?.[1].states ?? []),
  )
}

async function hasAny(rows: Rows<unknown>): Promise<boolean> {
  for await (const batch of rows.batches()) if (batch.length > 0) return true
  return false
}

/** Whether read-again.ts would let the state read these types of ping from another application. */
async function canChangeApp({ runtime, keepsState }: Ending, types: readonly string[]): Promise<boolean> {
  if (!keepsState) return true
  const readers = runtime.topologies.filter(({ reads }) => reads.some(({ type }) => types.includes(hyphenated(type))))
  const windows = await Promise.all(readers.map((reader) => runtime.tables.windows(reader)))
  return runtime.progress.sealedThrough === NEVER && windows.every(({ size }) => size === 0)
}

/** Why an output has no rows: a cause that holds for any topology, or else what the output itself finds. */
export async function whyEmpty(topology: Topology, output: Output, ending: Ending): Promise<string | undefined> {
  const { runtime, findings, fromDeleted } = ending
  const types = [...new Set(topology.reads.map(({ type }) => hyphenated(type)))]
  const pings = types.reduce((sum, type) => sum + findings.pingsOfType(type), 0)
  const ignored = findings.ignoredBy
  // Without a window there is no state, which saves a pass over all clients.
  const hasWindows = (await runtime.tables.unsealed.windows(topology)).size > 0
  const states = hasWindows ? statesOf(runtime, topology) : Rows.of([])

  if (hasWindows ? !(await hasAny(states)) : pings > 0 && fromDeleted >= pings)
    return 'every client that it would count has asked for deletion'
  if (!hasWindows && pings > 0 && ignored[OUTSIDE_RANGE] >= pings)
    return `--from and --to left out ${counted(ignored[OUTSIDE_RANGE], 'ping')}`
  const evidence: Evidence = {
    pings,
    pingsOfType: (type) => findings.pingsOfType(hyphenated(type)),
    ignored,
    states,
    rows: (table) => runtime.tables.rows(table, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY),
    canChangeApp: await canChangeApp(ending, types),
  }
  try {
    return (await output.whyEmpty?.(evidence)) ?? output.whenEmpty
  } catch (error) {
    return `its whyEmpty() failed: ${causeOf(error)}`
  }
}
