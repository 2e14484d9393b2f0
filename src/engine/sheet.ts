import type { ClientKey, ClientTable, Row } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import type { WindowState } from './carry-over.js'
import { type Contribution, standingSpans } from './contributions.js'

/** What a topology holds under one key of a client: one window's state, or every window's if it carries over. */
export interface Sheet {
  /** In window order. */
  readonly states: readonly WindowState[]
  readonly emitted: readonly Contribution[]
  /** The settled part, still encoded, if only the recent one was read. */
  readonly unread?: Buffer
}

/** A client table's row for each of `states`, or its one row if it is carried. A null value is no row. */
export function clientRows(
  topology: Topology,
  table: ClientTable<unknown>,
  key: ClientKey,
  states: readonly WindowState[],
): Row<ClientKey>[] {
  if (!table.carried) return states.map(({ window, state }) => ({ window, key, value: table.record(state, window) }))
  const window = states.at(-1)?.window
  if (window === undefined) return []
  const standing = standingSpans(topology, states).find((span) => span.until > window)
  return [{ window, key, value: table.record(standing?.state, window) }]
}
