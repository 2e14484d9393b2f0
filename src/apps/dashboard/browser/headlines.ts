// The figures at the top of the page. No filter changes them, and none is of a window that is open or incomplete.

import { counted } from '../../../util/text.js'
import { meanRetention } from '../cohorts.js'
import type { Answer, Cohorts, Conditions, Outline, WeeklyUsage } from '../shapes.js'
import { el, latest, type Panel, region } from './dom.js'
import { count, date, decimal, percent, ratio } from './format.js'
import { figures } from './parts.js'
import type { Source } from './source.js'

type Headline = readonly [name: string, figure: string, note: string]

const UNKNOWN = '–'
const ACTIVE = ['dau', 'wau', 'mau']
const DASHES =
  'Charts dash a day or week that is open, as pings can still arrive for it, or incomplete, as it lacks some. The figures above leave those out.'

function ofUsers({ measures }: Outline, { windows, plots }: Answer): Headline[] {
  return measures.flatMap(({ name, title = name, reach = 1 }, place): Headline[] => {
    if (!ACTIVE.includes(name)) return []
    const { standings, lines } = plots[place]
    const at = standings.lastIndexOf('final')
    if (at < 0) return [[title, UNKNOWN, `Needs ${counted(reach, 'complete day')}`]]
    const [users, day] = [lines[0]?.values[at] ?? null, date(windows[at].window)]
    return [[title, users === null ? UNKNOWN : count(users), reach === 1 ? `On ${day}` : `In ${reach} days to ${day}`]]
  })
}

function ofRetention({ cohorts }: Cohorts): Headline {
  const mean = meanRetention(cohorts, 1)
  const [figure, note] = mean
    ? [percent(mean.retained / mean.size), `Of ${counted(mean.size, 'new client')}`]
    : [UNKNOWN, 'Needs a complete cohort']
  return ['Back after a week', figure, note]
}

function ofUsage({ weeks }: WeeklyUsage): Headline[] {
  if (weeks.length === 0) return []
  const week = weeks.findLast(({ standing }) => standing === 'final')
  const note = week ? `Desktop, in the week of ${date(week.window)}` : 'Needs a complete week'
  const hours = week ? ratio(week.summary.hours, week.summary.profiles) : null
  return [
    ['Profiles used', week ? count(week.summary.profiles) : UNKNOWN, note],
    ['Hours per profile', hours === null ? UNKNOWN : decimal(hours), note],
  ]
}

interface Subjects {
  readonly users: Outline | undefined
  readonly retention: Outline | undefined
  scope(): Conditions
}

/** Without a table of active users, they are of the churn table. */
export function headlines(source: Source, { users, retention, scope }: Subjects): Panel {
  const view = region(el('div', {}), (all: readonly Headline[]) => [
    all.length > 0 && figures('headlines', all),
    el('p', { class: 'note key' }, el('span', { class: 'dashes' }), DASHES),
  ])
  async function fetchAll(): Promise<Headline[]> {
    const where = scope()
    const parts = await Promise.all([
      users ? source.table(users, { where }).then((answer) => ofUsers(users, answer)) : source.usage({}).then(ofUsage),
      retention ? source.retention(retention, where).then((answer) => [ofRetention(answer)]) : [],
    ])
    return parts.flat()
  }
  return { element: view.element, refresh: latest(fetchAll, view.show) }
}
