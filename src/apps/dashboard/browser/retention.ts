import type { Cohorts } from '../shapes.js'
import type { ChartData, Line, Point } from './chart.js'
import { type Child, el, withVariable } from './dom.js'
import { count, date, monthAndDay, percent } from './format.js'
import { emptyNote, scrollingTable } from './parts.js'

const CURVES_SHOWN = 5
const FEWEST_COLUMNS = 4

interface Cell {
  readonly active: number
  readonly size: number
  readonly final: boolean
}

function cellsOf({ weeks, cohorts }: Cohorts): (Cell | null)[][] {
  const finalWeeks = new Set(weeks.flatMap(({ window, final }) => (final ? [window] : [])))
  return cohorts.map(({ week, size, active: counts }) =>
    counts.map((active, age) => (active === null ? null : { active, size, final: finalWeeks.has(week + 7 * age) })),
  )
}

/** Retention by age, weighted by cohort size. An open week counts only where no cohort has a final one. */
export function averageRetention(data: Cohorts): Point[] {
  const rows = cellsOf(data)
  return Array.from({ length: Math.max(0, ...rows.map(({ length }) => length)) }, (_, age) => {
    const all = rows.flatMap((cells) => cells[age] ?? [])
    const final = all.some((cell) => cell.final)
    const cells = all.filter((cell) => cell.final === final)
    const sum = (part: 'active' | 'size'): number => cells.reduce((total, cell) => total + cell[part], 0)
    return cells.length > 0 ? { value: sum('active') / sum('size'), final } : null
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
        .map((cell) => cell && { value: cell.active / cell.size, final: cell.final }),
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
  const { active, size, final } = cell
  const title = `${count(active)} of ${count(size)} profiles${final ? '' : ', so far'}`
  const open = !final && el('span', { class: 'unseen' }, ', open')
  const element = el('td', { class: final ? 'heat' : 'heat open', title }, percent(active / size), open)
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
  const meaning = 'Open: pings can still arrive for that week. Charts draw it dashed.'
  return [
    scrollingTable('Cohorts by weeks since creation', 'heat-map', ['Created', 'Profiles', ...ages.map(String)], rows),
    data.weeks.some(({ final }) => !final) &&
      el('p', { class: 'note key' }, el('span', { class: 'heat open' }), meaning),
  ]
}
