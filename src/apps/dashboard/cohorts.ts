// Runs on the server for the dashboard, and in the browser for report.html.
import type { Day } from '../../api/time.js'
import { LabelCounter } from './label-counter.js'
import {
  CELL_LENGTH,
  CHOICES_SHOWN,
  type ChurnSummary,
  type Cohort,
  type Cohorts,
  type Dated,
  DIMENSIONS,
  type Filter,
  NOT_FOLLOWED,
  WEEKS_FOLLOWED,
} from './shapes.js'

const COHORTS_SHOWN = 16
const [AGE, PROFILES, SECONDS] = [0, 1, 2].map((at) => DIMENSIONS.length + at)

interface WeekTotals {
  profiles: number
  seconds: number
  readonly byAge: number[]
}

function totalsOf({ values, cells }: ChurnSummary, filter: Filter): WeekTotals {
  const conditions = DIMENSIONS.flatMap((dimension, at) => {
    const wanted = filter[dimension]
    return wanted === undefined ? [] : [{ at, index: values[at].indexOf(wanted) }]
  })
  const totals = { profiles: 0, seconds: 0, byAge: Array(WEEKS_FOLLOWED + 1).fill(0) }
  for (let cell = 0; cell < cells.length; cell += CELL_LENGTH) {
    if (conditions.some(({ at, index }) => cells[cell + at] !== index)) continue
    totals.profiles += cells[cell + PROFILES]
    totals.seconds += cells[cell + SECONDS]
    if (cells[cell + AGE] !== NOT_FOLLOWED) totals.byAge[cells[cell + AGE]] += cells[cell + PROFILES]
  }
  return totals
}

function choicesAt(weeks: readonly Dated<ChurnSummary>[], at: number): string[] {
  const counter = new LabelCounter()
  for (const { summary } of weeks) {
    const { values, cells } = summary
    const profiles = values[at].map(() => 0)
    for (let cell = 0; cell < cells.length; cell += CELL_LENGTH) profiles[cells[cell + at]] += cells[cell + PROFILES]
    for (const [index, value] of values[at].entries()) counter.add(value, profiles[index])
  }
  return counter.top(CHOICES_SHOWN).map(([value]) => value)
}

/** Usage by week, and the latest cohorts that were created in one of those weeks. */
export function cohortsOf(allWeeks: readonly Dated<ChurnSummary>[], filter: Filter): Cohorts {
  const weeks = allWeeks.filter(({ summary }) => summary.cells.length > 0)
  const totals = new Map<Day, WeekTotals>(weeks.map(({ window, summary }) => [window, totalsOf(summary, filter)]))
  const last = weeks.at(-1)?.window ?? 0
  const cohortOf = (week: Day): Cohort => {
    const length = Math.min(WEEKS_FOLLOWED, (last - week) / 7) + 1
    const active = Array.from({ length }, (_, age) => totals.get(week + 7 * age)?.byAge[age] ?? null)
    return { week, size: Math.max(...active.map(Number)), active }
  }
  const [channel, geo, current_version, start_version] = DIMENSIONS.map((_, at) => choicesAt(weeks, at))
  return {
    choices: { channel, geo, current_version, start_version },
    weeks: weeks.map(({ window, standing }) => {
      const { profiles, seconds } = totals.get(window) as WeekTotals
      return { window, standing, summary: { profiles, hours: seconds / 3600 } }
    }),
    cohorts: weeks
      .map(({ window }) => cohortOf(window))
      .filter(({ size }) => size > 0)
      .slice(-COHORTS_SHOWN),
  }
}
