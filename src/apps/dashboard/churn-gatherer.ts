import type { Window } from '../../api/period.js'
import type { Row } from '../../api/table.js'
import { parseDate } from '../../api/time.js'
import type { Gatherer } from './gatherers.js'
import { type ChurnSummary, DIMENSIONS, NOT_FOLLOWED, WEEKS_FOLLOWED } from './shapes.js'
import { clipped } from './tally.js'

/** Past either limit, profiles still count in the totals, but a filter finds them under `(other)`. */
const MOST_VALUES = 500
const MOST_CELLS = 30_000
const OTHER = '(other)'
/** Keeping the first version of every old profile would multiply the cells, and no cohort needs it. */
const EARLIER = '(older profile)'

type ChurnRow = Row<Readonly<Record<string, string>>, { n_profiles: number; usage_hours: number }>

function indexOf(values: Map<string, number>, text: string): number {
  const value = clipped(text)
  const known = values.get(value)
  if (known !== undefined) return known
  if (values.size >= MOST_VALUES && value !== OTHER) return indexOf(values, OTHER)
  values.set(value, values.size)
  return values.size - 1
}

/** Counts by calendar week and not by `current_week`, under which a profile can be in one cell twice. */
function ageOf({ acquisition_period, is_active }: ChurnRow['key'], week: Window): number {
  const age = (week - (parseDate(acquisition_period) ?? Number.NaN)) / 7
  return is_active === 'yes' && age >= 0 && age <= WEEKS_FOLLOWED ? age : NOT_FOLLOWED
}

/** Sums a week's rows over every column that the page cannot filter by. */
export function gatherChurn(week: Window): Gatherer<ChurnRow, ChurnSummary> {
  const values = DIMENSIONS.map(() => new Map<string, number>())
  const startOf = new Map<number, number>()
  const cells: number[] = []

  const cellFor = (texts: readonly string[], age: number): number => {
    const indexes = texts.map((text, at) => indexOf(values[at], text))
    const id = indexes.reduce((sum, index) => sum * (MOST_VALUES + 1) + index, age - NOT_FOLLOWED)
    const known = startOf.get(id)
    if (known !== undefined) return known
    if (startOf.size >= MOST_CELLS && texts.some((text) => text !== OTHER)) {
      return cellFor(Array(texts.length).fill(OTHER), age)
    }
    startOf.set(id, cells.length)
    return cells.push(...indexes, age, 0, 0) - indexes.length - 3
  }

  return {
    add({ key, value }): void {
      const age = ageOf(key, week)
      const started = age === NOT_FOLLOWED && key.start_version !== 'unknown' ? EARLIER : key.start_version
      const sums = cellFor([key.channel, key.geo, key.current_version, started], age) + DIMENSIONS.length + 1
      cells[sums] += value.n_profiles
      cells[sums + 1] += Math.round(value.usage_hours * 3600)
    },
    finish: () => ({ values: values.map((each) => [...each.keys()]), cells }),
  }
}
