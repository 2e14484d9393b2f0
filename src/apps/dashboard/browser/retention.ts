import type { Cohorts, Standing } from '../shapes.js'
import type { ChartData, Line, Point } from './chart.js'
import { type Child, el, withVariable } from './dom.js'
import { count, date, monthAndDay, percent } from './format.js'
import { emptyNote, MEANINGS, scrollingTable } from './parts.js'

const CURVES_SHOWN = 5
const FEWEST_COLUMNS = 4

interface Cell {
  readonly active: number
  readonly size: number
  readonly standing: Standing
}

/** A cohort whose first week is incomplete has an unknown size, so none of its shares can be trusted. */
function cellsOf({ weeks, cohorts }: Cohorts): (Cell | null)[][] {
  const standings = new Map(weeks.map(({ window, standing }) => [window, standing]))
  return cohorts.map(({ week, size, active: counts }) =>
    counts.map((active, age) => {
      const standing = standings.get(standings.get(week) === 'incomplete' ? week : week + 7 * age)
      return active === null || !standing ? null : { active, size, standing }
    }),
  )
}

/** Retention by age, weighted by cohort size. An open week counts only where none is final, and an incomplete one never. */
export function averageRetention(data: Cohorts): Point[] {
  const rows = cellsOf(data)
  return Array.from({ length: Math.max(0, ...rows.map(({ length }) => length)) }, (_, age) => {
    const all = rows.flatMap((cells) => cells[age] ?? [])
    const standing = all.some((cell) => cell.standing === 'final') ? 'final' : 'open'
    const cells = all.filter((cell) => cell.standing === standing)
    const sum = (part: 'active' | 'size'): number => cells.reduce((total, cell) => total + cell[part], 0)
    return cells.length > 0 ? { value: sum('active') / sum('size'), standing } : null
  })
}

/** The average, over a few cohorts that are spread from the oldest to the newest. */
export function curves(data: Cohorts): ChartData {
  const average = averageRetention(data)
  const lines = cellsOf(data)
    .map((cells, at) => ({
      name: monthAndDay(data.cohorts[at].week),
      points: average
        .map((_, age) => cells[age] ?? null)
        .map((cell) => cell && { value: cell.active / cell.size, standing: cell.standing }),
    }))
    .filter(({ points }) => points.filter(Boolean).length > 1)
  const step = Math.ceil(lines.length / CURVES_SHOWN)
  const some = lines
    .filter((_, at) => at % step === 0)
    .map((line, at): Line => ({ ...line, color: `series-${at + 1}`, isMinor: true }))
  return {
    height: Math.min(Math.max(30 * data.cohorts.length - 30, 170), 400),
    labels: average.map((_, age) => [String(age), `Week ${age}`]),
    lines: [...some, { name: 'All cohorts', color: 'accent', points: average }],
  }
}

function heatCell(cell: Cell | null | undefined): HTMLElement {
  if (!cell) return el('td', {})
  const { active, size, standing } = cell
  const mark = standing === 'final' ? '' : `, ${standing}`
  const title = `${count(active)} of ${count(size)} profiles${mark}`
  const element = el(
    'td',
    { class: `heat ${standing}`, title },
    percent(active / size),
    el('span', { class: 'unseen' }, mark),
  )
  return withVariable(element, 'share', active / size)
}

export function heatMap(data: Cohorts): Child {
  if (data.cohorts.length === 0) {
    return emptyNote('No cohort yet. One begins when a newly created profile sends a ping.')
  }
  const ages = [...Array(Math.max(FEWEST_COLUMNS, data.cohorts[0].active.length)).keys()]
  const rows = cellsOf(data).map((cells, at) => {
    const { week, size } = data.cohorts[at]
    const name = el('th', { scope: 'row', title: `The week of ${date(week)}` }, monthAndDay(week))
    return [name, el('td', { class: 'size' }, count(size)), ages.map((age) => heatCell(cells[age]))]
  })
  const keys = (['open', 'incomplete'] as const)
    .filter((standing) => data.weeks.some((week) => week.standing === standing))
    .map((standing) =>
      el(
        'p',
        { class: 'note key' },
        el('span', { class: `heat ${standing}` }),
        `The week is ${standing}. ${MEANINGS[standing]}`,
      ),
    )
  return [
    scrollingTable('Cohorts by weeks since creation', 'heat-map', ['Created', 'Profiles', ...ages.map(String)], rows),
    keys,
  ]
}
