import { CHOICES_SHOWN, type Cohorts, DIMENSIONS, type Dimension, type Filter } from '../shapes.js'
import { type ChartData, chart, overTime } from './chart.js'
import { Choice } from './choice.js'
import { el, latest, type Panel, region, type View } from './dom.js'
import { brief, count, decimal, finePercent, percent, ratio } from './format.js'
import { card, grid, section } from './parts.js'
import { curves, heatMap } from './retention.js'
import type { Source } from './source.js'

const LABELS: Record<Dimension, string> = {
  channel: 'Channel',
  geo: 'Country',
  current_version: 'Version',
  start_version: 'First version',
}

const byVersion = new Intl.Collator('en', { numeric: true }).compare

/** Retention and usage, under one set of filters. */
export function profilesSection(source: Source): Panel {
  const refresh = latest(() => source.cohorts(filter()), show)
  const changed = (): void => void refresh().catch(() => {})
  const choices = new Map(DIMENSIONS.map((name) => [name, new Choice(`cohorts.${name}`, LABELS[name], 'All', changed)]))
  const filter = (): Filter =>
    Object.fromEntries([...choices].flatMap(([name, { value }]) => (value === undefined ? [] : [[name, value]])))

  const heat = region(el('div', { id: 'heat-map' }), heatMap)
  const caveat = el(
    'p',
    { class: 'notice', hidden: true },
    'A profile counts under the version that it ran each week, so an upgrade moves it out of this view, or into it.',
  )
  const retention = chart({ title: 'Retention', xName: 'Since creation', value: finePercent, tick: percent })
  const weekly = (title: string, value: (n: number) => string): View<ChartData> =>
    chart({ title, xName: 'Week of', value, tick: brief })
  const active = weekly('Active profiles', count)
  const hours = weekly('Usage hours', (sum) => (sum < 100 ? decimal(sum) : count(sum)))
  const each = weekly('Hours per profile', decimal)

  const element = section(
    'retention',
    'Retention and usage',
    [...choices.values()].map((choice) => choice.element),
    caveat,
    grid(
      'wide-first',
      card(
        'Cohorts',
        "Of each week's new profiles, the share that was active so many weeks later. A cohort's size is its busiest week.",
        heat.element,
      ),
      card('Retention curves', 'The same shares, by weeks since creation.', retention.element),
    ),
    grid(
      'three',
      card('Active profiles', 'Used at least once in the week.', active.element),
      card('Usage hours', 'How long Firefox was open, summed over all profiles.', hours.element),
      card('Hours per profile', 'The mean over active profiles, by week.', each.element),
    ),
  )
  element.hidden = true

  function show(data: Cohorts): void {
    const byWeek = (name: string, pick: (week: Cohorts['weeks'][number]['summary']) => number | null): ChartData =>
      overTime(7, data.weeks, [{ name, values: data.weeks.map(({ summary }) => pick(summary)) }])
    element.hidden = data.weeks.length === 0
    for (const [name, choice] of choices) {
      const values = data.choices[name].toSorted(byVersion)
      choice.offer(name.endsWith('version') ? values.reverse() : values, values.length === CHOICES_SHOWN)
      choice.element.hidden = name === 'start_version' && values.every((value) => value === 'unknown')
    }
    caveat.hidden = filter().current_version === undefined
    heat.show(data)
    retention.show(curves(data))
    active.show(byWeek('Profiles', (week) => week.profiles))
    hours.show(byWeek('Hours', (week) => week.hours))
    each.show(byWeek('Hours', (week) => ratio(week.hours, week.profiles)))
  }
  return { element, refresh }
}
