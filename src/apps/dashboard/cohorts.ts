// From the retention table's slices to its cohorts. Runs on the server for the dashboard, and in the browser for report.html.
import type { Day } from '../../api/time.js'
import { choicesOf, groupsIn, standingOver } from './answers.js'
import type { Cohort, Cohorts, Conditions, Outline, Return, Slices } from './shapes.js'

const COHORTS_SHOWN = 16

/** `narrowed` may be slices of only the rows that meet the conditions. */
export function retentionOf(outline: Outline, all: Slices, where: Conditions, narrowed: Slices = all): Cohorts {
  const [sizeAt, retainedAt] = ['cohort_size', 'retained'].map((name) => outline.numbers.indexOf(name))
  const cohorts = new Map<Day, { week: Day; size: number; weeks: (Return | null)[] }>()
  let isCut = false
  for (const each of narrowed.windows) {
    const found = groupsIn(outline, each.summary, ['weeks_since'], where)
    isCut ||= found.isCut
    for (const [[label], numbers] of found.groups.values()) {
      const since = Number(label)
      const week = each.window - 7 * since
      const cohort = cohorts.get(week) ?? { week, size: numbers[sizeAt] ?? 0, weeks: [] }
      cohorts.set(week, cohort)
      while (cohort.weeks.length < since) cohort.weeks.push(null)
      // A client that seems new may have been seen in the week before its cohort's, so that week is needed too.
      cohort.weeks.push({ retained: numbers[retainedAt] ?? 0, standing: standingOver(each, since + 2) })
    }
  }
  return {
    cohorts: [...cohorts.values()].sort((a, b) => a.week - b.week).slice(-COHORTS_SHOWN),
    choices: outline.keys.map((key) => choicesOf(outline, all, key, where)),
    notes: all.notes,
    isCut,
  }
}

/** The sums over the cohorts whose week of that age is final. Null if there is none. */
export function meanRetention(cohorts: readonly Cohort[], age: number): { retained: number; size: number } | null {
  const sums = { retained: 0, size: 0 }
  for (const { size, weeks } of cohorts) {
    const week = weeks[age]
    if (week?.standing !== 'final') continue
    sums.retained += week.retained
    sums.size += size
  }
  return sums.size > 0 ? sums : null
}
