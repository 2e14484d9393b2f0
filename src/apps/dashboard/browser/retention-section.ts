import { meanRetention } from '../cohorts.js'
import type { Cohort, Cohorts, Conditions, Outline, Return } from '../shapes.js'
import { type ChartData, chart, type Line } from './chart.js'
import { Choice } from './choice.js'
import { type Child, el, fill, latest, type Panel, region, withVariable } from './dom.js'
import { count, date, finePercent, inOrder, monthAndDay, percent } from './format.js'
import { card, emptyNote, failure, grid, MEANINGS, scrollingTable, section } from './parts.js'
import type { Source } from './source.js'

const CURVES_SHOWN = 5
const FEWEST_COLUMNS = 4
/** A cohort is split by what its first ping says, so no later change moves a client into a filter or out of it. */
const FILTERS = { channel: 'Channel', country: 'Country' }
const MARKS = {
  open: `The week is open. ${MEANINGS.open}`,
  incomplete: "Incomplete: the cohort began within a week of the input's start, or some pings were lost.",
}

const agesOf = (cohorts: readonly Cohort[], fewest = 0): number[] => [
  ...Array(Math.max(fewest, ...cohorts.map(({ weeks }) => weeks.length))).keys(),
]

/** The mean, over a few cohorts that are spread from the oldest to the newest. */
function curves(cohorts: readonly Cohort[]): ChartData {
  const ages = agesOf(cohorts)
  const average = ages.map((age) => {
    const mean = meanRetention(cohorts, age)
    return mean && { value: mean.retained / mean.size, standing: 'final' as const }
  })
  const lines = cohorts
    .map(({ week, size, weeks }) => ({
      name: monthAndDay(week),
      points: ages
        .map((age) => weeks[age] ?? null)
        .map((cell) => cell && { value: cell.retained / size, standing: cell.standing }),
    }))
    .filter(({ points }) => points.filter(Boolean).length > 1)
  const step = Math.ceil(lines.length / CURVES_SHOWN)
  const some = lines
    .filter((_, at) => at % step === 0)
    .map((line, at): Line => ({ ...line, color: `series-${at + 1}`, isMinor: true }))
  return {
    height: Math.min(Math.max(30 * cohorts.length - 30, 170), 400),
    labels: ages.map((age) => [String(age), `Week ${age}`]),
    lines: [...some, { name: 'Mean', color: 'accent', points: average }],
  }
}

function heatCell(cell: Return | null | undefined, size: number): HTMLElement {
  if (!cell) return el('td', {})
  const { retained, standing } = cell
  const mark = standing === 'final' ? '' : `, ${standing}`
  const title = `${count(retained)} of ${count(size)} clients${mark}`
  const element = el(
    'td',
    { class: `heat ${standing}`, title },
    percent(retained / size),
    el('span', { class: 'unseen' }, mark),
  )
  return withVariable(element, 'share', retained / size)
}

function heatMap(cohorts: readonly Cohort[]): Child {
  if (cohorts.length === 0) return emptyNote('No cohort. One begins when a newly made profile sends its first ping.')
  const ages = agesOf(cohorts, FEWEST_COLUMNS)
  const rows = cohorts.map(({ week, size, weeks }) => [
    el('th', { scope: 'row', title: `The week of ${date(week)}` }, monthAndDay(week)),
    el('td', { class: 'size' }, count(size)),
    ages.map((age) => heatCell(weeks[age], size)),
  ])
  const keys = Object.entries(MARKS)
    .filter(([standing]) => cohorts.some(({ weeks }) => weeks.some((cell) => cell?.standing === standing)))
    .map(([standing, text]) => el('p', { class: 'note key' }, el('span', { class: `heat ${standing}` }), text))
  const columns = ['First seen', 'Clients', ...ages.map(String)]
  return [scrollingTable('Cohorts by weeks since their first', 'heat-map', columns, rows), keys]
}

export function retentionSection(source: Source, outline: Outline, scope: () => Conditions): Panel {
  const refresh = latest(() => source.retention(outline, [...scope(), ...conditions()]), show)
  const changed = (): void => void refresh().catch((error) => fill(notes, failure(error)))
  const filters = Object.entries(FILTERS).map(
    ([key, label]) => [key, new Choice(`cohorts.${key}`, label, 'All', changed)] as const,
  )
  const conditions = (): Conditions =>
    filters.flatMap(([key, { value }]) => (value === undefined ? [] : [[key, value]]))
  const heat = region(el('div', { id: 'heat-map' }), heatMap)
  const lines = chart({ title: 'Retention', xName: 'Since the first', value: finePercent, tick: percent })
  const notes = el('p', { class: 'note' })
  const cards = grid(
    'wide-first',
    card('Cohorts', 'Of the new clients first seen in each week, the share seen so many weeks later.', heat.element),
    card('Retention curves', 'The same shares. The mean is of complete weeks only.', lines.element),
  )
  const controls = filters.map(([, choice]) => choice.element)
  const element = section('retention', 'Retention', controls, notes, cards)
  element.hidden = true

  function show({ cohorts, choices, isCut, notes: remarks }: Cohorts): void {
    element.hidden = false
    const cut = isCut ? [`Some weeks had too many groups to keep, so figures are missing. ${source.whenCut}`] : []
    fill(notes, ['A client stays under the channel and country of its first ping.', ...remarks, ...cut].join(' '))
    for (const [key, choice] of filters) {
      const own = choices[outline.keys.indexOf(key)]
      choice.offer(own.top.map(([label]) => label).sort(inOrder), own.isCut)
    }
    heat.show(cohorts)
    lines.show(curves(cohorts))
  }
  return { element, refresh }
}
