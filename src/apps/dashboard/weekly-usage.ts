// Profiles and hours by week, from the churn table. Runs on the server for the dashboard, and in the browser for report.html.
import { LabelCounter } from './label-counter.js'
import {
  CELL_LENGTH,
  CHOICES_SHOWN,
  type ChurnSummary,
  type Dated,
  DIMENSIONS,
  type Filter,
  type WeeklyUsage,
} from './shapes.js'

const [PROFILES, SECONDS] = [0, 1].map((at) => DIMENSIONS.length + at)

function totalsOf({ values, cells }: ChurnSummary, filter: Filter): { profiles: number; hours: number } {
  const conditions = DIMENSIONS.flatMap((dimension, at) => {
    const wanted = filter[dimension]
    return wanted === undefined ? [] : [{ at, index: values[at].indexOf(wanted) }]
  })
  let [profiles, seconds] = [0, 0]
  for (let cell = 0; cell < cells.length; cell += CELL_LENGTH) {
    if (conditions.some(({ at, index }) => cells[cell + at] !== index)) continue
    profiles += cells[cell + PROFILES]
    seconds += cells[cell + SECONDS]
  }
  return { profiles, hours: seconds / 3600 }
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

export function usageOf(allWeeks: readonly Dated<ChurnSummary>[], filter: Filter): WeeklyUsage {
  const weeks = allWeeks.filter(({ summary }) => summary.cells.length > 0)
  const [channel, geo, current_version] = DIMENSIONS.map((_, at) => choicesAt(weeks, at))
  return {
    choices: { channel, geo, current_version },
    weeks: weeks.map((week) => ({ ...week, summary: totalsOf(week.summary, filter) })),
  }
}
