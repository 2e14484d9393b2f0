// The charts of any table: one for each measure, under one split and one set of filters.

import { counted } from '../../../util/text.js'
import type { Answer, Conditions, Measure, Outline, Plot, Question } from '../shapes.js'
import { chart, overTime } from './chart.js'
import { Choice, labelText } from './choice.js'
import { type Child, el, fill, latest, type Panel, region, type View } from './dom.js'
import { brief, count, date, figure, finePercent, inOrder, listed, percent } from './format.js'
import { bars, card, emptyNote, failure, grid, section, table } from './parts.js'
import type { Source } from './source.js'

const WIDE_CHART_HEIGHT = 260

const nameOf = (labels: readonly string[]): string => labels.map(labelText).join(' · ')

function save(name: string, text: string): void {
  const href = URL.createObjectURL(new Blob([text], { type: 'text/csv' }))
  el('a', { href, download: name }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

/** What a chart does not show, or shows otherwise than was asked. */
function caveats({ days, numbers }: Outline, plot: Plot, asked: Question, whenCut: string): string[] {
  const { by, lines, groups, cutWindows } = plot
  const forced = by.filter((key) => key !== asked.by)
  const known = `${cutWindows > 0 ? 'at least ' : ''}${count(groups)}`
  const when = days === null ? 'It has' : `${counted(cutWindows, days === 1 ? 'day' : 'week')} had`
  return [
    forced.length > 0 && `It cannot be combined over ${listed(forced)}, so each is shown apart.`,
    groups > lines.length &&
      `These are the ${lines.length} largest of ${known} groups, by ${numbers[0]}; the CSV has more.`,
    cutWindows > 0 && `${when} too many groups to keep, so some figures are missing. ${whenCut}`,
  ].filter((caveat) => caveat !== false)
}

type Shown = readonly [Answer['windows'], Plot, Question]

export function measureCard(source: Source, outline: Outline, measure: Measure): View<Shown> {
  const { name, title = name, about, isShare } = measure
  const { days } = outline
  const height = outline.measures.length === 1 ? WIDE_CHART_HEIGHT : undefined
  const [value, tick] = isShare ? [finePercent, percent] : [figure, brief]
  const overDays = chart({ title, xName: days === 1 ? 'Day' : 'Week of', value, tick })
  const asItIs = region(el('div', {}), (lines: Plot['lines']): Child => {
    const entries = lines.flatMap(({ labels, values: [own] }) =>
      own === null ? [] : [{ label: nameOf(labels) || 'All', value: Math.abs(own), text: value(own) }],
    )
    return entries.length > 0 ? bars(entries) : emptyNote('Nothing to draw.')
  })
  const list = region(el('div', {}), ([day, { by, lines, latest }]: readonly [number | undefined, Plot]): Child => {
    if (day === undefined || latest.length <= lines.length) return null
    const when = days === null ? '' : ` of ${days === 1 ? '' : 'the week of '}${date(day)}`
    const rows = latest.map(([labels, own]) => [el('bdi', {}, nameOf(labels)), own !== null && value(own)])
    const summary = el('summary', {}, `Show the ${latest.length} largest groups${when}`)
    return el('details', { class: 'figures groups' }, summary, table(`Groups of ${title}`, [nameOf(by), title], rows))
  })
  const notes = el('p', { class: 'note caveats' })
  const download = el('button', { class: 'corner', 'aria-label': `Download ${title} as CSV` }, 'CSV')
  return {
    element: card(title, about, download, days === null ? asItIs.element : overDays.element, list.element, notes),
    show([all, plot, question]): void {
      const windows = all.map(({ window }, at) => ({ window, standing: plot.standings[at] }))
      const lines = plot.lines.map(({ labels, values }) => ({ name: nameOf(labels) || title, values }))
      if (days === null) asItIs.show(plot.lines)
      else overDays.show({ ...overTime(days, windows, lines), hasLegend: plot.by.length > 0, height })
      list.show([windows.at(-1)?.window, plot])
      notes.textContent = caveats(outline, plot, question, source.whenCut).join(' ')
      download.onclick = () =>
        source.csv(outline, question, measure).then(
          (text) => save(`${outline.name}-${name}.csv`, text),
          (error) => fill(notes, failure(error)),
        )
    },
  }
}

interface Setting {
  readonly id: string
  readonly title: Child
  /** Without it, the section is hidden while the table has no rows. */
  readonly whenEmpty?: string
  /** The application, for a table that has a scope and is shown for one at a time. */
  readonly scope?: () => Conditions
}

export function tableSection(source: Source, outline: Outline, { id, title, whenEmpty, scope }: Setting): Panel {
  const { name, about, measures } = outline
  const keys = outline.keys.filter((key) => !scope || key !== outline.scope)
  const question = (): Question => ({
    by: keys.find((key) => key === split.value),
    where: [
      ...(scope?.() ?? []),
      ...filters.flatMap(({ value }, at) => (value === undefined ? [] : [[keys[at], value] as const])),
    ],
  })
  const refresh = latest(async () => [question(), await source.table(outline, question())] as const, show)
  const changed = (): void => void refresh().catch((error) => fill(notes, failure(error)))
  const split = new Choice(name, 'Split by', 'Nothing', changed)
  const filters = keys.map((key) => new Choice(`${name}.${key}`, key, 'All', changed))
  const controls = keys.length > 0 && [split, ...filters].map((choice) => choice.element)
  const cards = measures.map((measure) => measureCard(source, outline, measure))
  const charts = grid(
    cards.length === 1 ? 'one' : cards.length % 3 === 0 ? 'three' : cards.length > 6 ? 'four' : 'two',
    cards.map((each) => each.element),
  )
  const notes = el('p', { class: 'note' })
  const element = section(id, title, controls, notes, charts)
  element.hidden = true
  split.offer(keys)

  function show([asked, answer]: readonly [Question, Answer]): void {
    const choices = keys.map((key) => answer.choices[outline.keys.indexOf(key)])
    const isEmpty = answer.windows.length === 0 || choices.some(({ top, isCut }) => top.length === 0 && !isCut)
    const absence = isEmpty ? (answer.absence ?? whenEmpty) : undefined
    element.hidden = isEmpty && absence === undefined
    for (const part of [charts, ...element.querySelectorAll<HTMLElement>('.controls')]) part.hidden = isEmpty
    fill(notes, absence ?? [about, ...answer.notes].join(' '))
    for (const [at, { top, isCut }] of choices.entries()) {
      filters[at].offer(top.map(([label]) => label).sort(inOrder), isCut)
    }
    for (const [at, each] of cards.entries()) each.show([answer.windows, answer.plots[at], asked])
  }
  return { element, refresh }
}

/** One of several tables at a time, so that the others cost nothing. */
export function tablePicker(source: Source, outlines: readonly Outline[]): Panel {
  const element = el('div', {})
  const choice = new Choice(
    'built-in.table',
    'Built-in table',
    undefined,
    () =>
      void pick()
        .refresh()
        .catch((error) => element.append(failure(error))),
  )
  let shown: Panel

  function pick(): Panel {
    const outline = outlines.find(({ name }) => name === choice.value) ?? outlines[0]
    const hadFocus = choice.element.contains(document.activeElement)
    shown = tableSection(source, outline, { id: 'tables', title: choice.element, whenEmpty: 'It has no rows.' })
    shown.element.hidden = false
    fill(element, shown.element)
    if (hadFocus) choice.element.querySelector('select')?.focus()
    return shown
  }
  choice.offer(outlines.map(({ name }) => name))
  pick()
  return { element, refresh: () => shown.refresh() }
}
