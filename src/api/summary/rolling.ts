// Pings over a span of days are a span from each state. Distinct clients are too, less what the client's past covers.

import type { Sum } from '../../util/exact-sum.js'
import type { Window } from '../period.js'
import type { GroupTable } from '../table.js'
import type { Topology } from '../topology.js'
import type { Plan } from './plan.js'
import { type ClientRow, type Keyed, listOf, recordOf, rowIn, type State } from './state.js'

/** A row that a client still counts in, and for each measure the window at which it stops. */
interface PastRow extends Keyed {
  readonly until: Window[]
}

type Past = readonly PastRow[]
type Table = GroupTable<State, string, string, unknown, Past>
type Span = ReturnType<NonNullable<Table['spans']>>[number]

const LONG_AGO: Window = -4_000_000

const hasCounted = (row: ClientRow | undefined, at: number): boolean => Boolean(row?.cells[at].sums[0])

export function namedKey({ keys }: Plan, { key }: Keyed): Record<string, string> {
  const named: Record<string, string> = {}
  for (let at = 0; at < keys.length; at++) named[keys[at].name] = key[at]
  return named
}

/** What a table and its topology need if some measure rolls. */
export function rollingOf(plan: Plan): Pick<Table, 'reach' | 'spans'> & Pick<Topology<never, State, Past>, 'past'> {
  const rolling = plan.counted.flatMap(({ id, span, isDistinct }, at) =>
    span ? [{ sum: `${id}_0`, span, isDistinct, at }] : [],
  )
  if (rolling.length === 0) return {}
  const distinct = rolling.filter(({ isDistinct }) => isDistinct)
  const reach = Math.max(...rolling.map(({ span }) => span)) / plan.period.days

  function spans({ rows, newest }: State, window: Window, past: Past | null): Span[] {
    const all: Span[] = []
    for (const row of rows) {
      const [key, earlier] = [namedKey(plan, row), rowIn(past ?? [], row.key)]
      for (const { sum, span, at } of rolling) {
        const from = Math.max(window, earlier?.until[at] ?? window)
        if (hasCounted(row, at)) all.push([key, { [sum]: row.cells[at].sums[0] as Sum }, from, window + span])
      }
    }
    // A newer ping takes its client out of the rows that it does not put it in.
    for (const left of newest && past ? past : []) {
      const row = rowIn(rows, left.key)
      for (const { sum, at } of distinct)
        if (!hasCounted(row, at)) all.push([namedKey(plan, left), { [sum]: -1 }, window, left.until[at]])
    }
    return all
  }

  function add(past: Past | null, { rows, newest }: State, window: Window): Past {
    const standing = newest || !past ? [] : past.filter(({ until }) => until.some((end) => end > window))
    const after = standing.map(({ key, until }) => ({ key, until: [...until] }))
    for (const row of rows) {
      for (const { span, at } of distinct) {
        if (!hasCounted(row, at)) continue
        const { key, cells } = row
        rowIn(after, key, () => ({ key, until: cells.map(() => LONG_AGO) })).until[at] = window + span
      }
    }
    return after
  }

  const schema = listOf(recordOf('PastRow', { key: listOf('string'), until: listOf('int') }))
  return { reach, spans, ...(distinct.length > 0 && { past: { windows: reach, schema, add } }) }
}
