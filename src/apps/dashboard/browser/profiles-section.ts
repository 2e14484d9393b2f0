import { CHOICES_SHOWN, DIMENSIONS, type Dimension, type Filter, type WeeklyUsage } from '../shapes.js'
import { type ChartData, chart, overTime } from './chart.js'
import { Choice } from './choice.js'
import { el, latest, type Panel, type View } from './dom.js'
import { brief, count, decimal, inOrder, ratio } from './format.js'
import { card, grid, section } from './parts.js'
import type { Source } from './source.js'

const LABELS: Record<Dimension, string> = {
  channel: 'Channel',
  geo: 'Country',
  current_version: 'Version',
}

/** The churn table's weekly sums, under one set of filters. */
export function profilesSection(source: Source): Panel {
  const refresh = latest(() => source.usage(filter()), show)
  const changed = (): void => void refresh().catch(() => {})
  const choices = new Map(
    DIMENSIONS.map((name) => [name, new Choice(`profiles.${name}`, LABELS[name], 'All', changed)]),
  )
  const filter = (): Filter =>
    Object.fromEntries([...choices].flatMap(([name, { value }]) => (value === undefined ? [] : [[name, value]])))

  const weekly = (title: string, value: (n: number) => string): View<ChartData> =>
    chart({ title, xName: 'Week of', value, tick: brief })
  const active = weekly('Profiles used', count)
  const hours = weekly('Usage hours', (sum) => (sum < 100 ? decimal(sum) : count(sum)))
  const each = weekly('Hours per profile', decimal)

  const element = section(
    'usage',
    'Desktop usage',
    [...choices.values()].map((choice) => choice.element),
    el(
      'p',
      { class: 'note' },
      'Firefox desktop, by the week in which it was used rather than that of the upload. A profile counts under the version that it ran that week.',
    ),
    grid(
      'three',
      card('Profiles used', 'Profiles that were used at least once in the week.', active.element),
      card('Usage hours', 'Their time with Firefox open, or by Glean in the foreground.', hours.element),
      card('Hours per profile', 'The mean over those profiles, by week.', each.element),
    ),
  )
  element.hidden = true

  function show(data: WeeklyUsage): void {
    const byWeek = (name: string, pick: (week: WeeklyUsage['weeks'][number]['summary']) => number | null): ChartData =>
      overTime(7, data.weeks, [{ name, values: data.weeks.map(({ summary }) => pick(summary)) }])
    element.hidden = data.weeks.length === 0
    for (const [name, choice] of choices) {
      const values = data.choices[name].toSorted(inOrder)
      choice.offer(name.endsWith('version') ? values.reverse() : values, values.length === CHOICES_SHOWN)
    }
    active.show(byWeek('Profiles', (week) => week.profiles))
    hours.show(byWeek('Hours', (week) => week.hours))
    each.show(byWeek('Hours', (week) => ratio(week.hours, week.profiles)))
  }
  return { element, refresh }
}
