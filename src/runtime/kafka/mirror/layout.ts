// The keys of the mirror's store.
//
//   replica                          replica.avsc
//   r, table, window, columns...     the value as its topic has it; window 0 for a table whose keys name none
//   stamp, topology, window          text that is new with each change
//   schema, catalog key              a schema of <app>.catalog

import type { Window } from '../../../api/period.js'
import type { Table } from '../../../api/table.js'
import { parseDate } from '../../../api/time.js'
import type { Topology } from '../../../api/topology.js'
import { windowPart } from '../../../engine/layout.js'
import { extended } from '../../../state/keys.js'

export const NO_WINDOW: Window = 0

export const rowsKey = (table: Table): string => extended('r', table.name)
export const windowKey = (table: Table, window: Window): string => extended(rowsKey(table), windowPart(window))
export const stampsKey = (topology: Topology): string => extended('stamp', topology.name)

/** The columns of a table's key beside its window, in the order that rows sort by. */
export function columnsOf(topology: Topology, table: Table): readonly string[] {
  if (table.kind === 'group') return table.by
  return topology.per === 'ping' ? ['client_id', 'document_id'] : ['client_id']
}

/** The first day of a window named `YYYYMMDD` or `START-END`, in any year. */
export function windowNamed(name: string): Window | null {
  const [, year, month, day] = /^(\d{4}|\+?\d{6})(\d\d)(\d\d)(?:-|$)/.exec(name) ?? []
  if (year === undefined) return null
  if (year.length === 4) return parseDate(`${year}-${month}-${day}`)
  // A year before 0 has lost its minus sign to the compact form.
  return Date.parse(`${year.startsWith('+') ? '' : '-'}${year}-${month}-${day}T00:00:00Z`) / 86_400_000
}

/** Undefined for a key that lacks one of the columns, which only another program can have written. */
export function parseKey(key: Buffer | null, columns: readonly string[]): Record<string, string> | undefined {
  try {
    const named = JSON.parse(String(key))
    for (const column of columns) if (typeof named[column] !== 'string') return undefined
    return named
  } catch {
    return undefined
  }
}
