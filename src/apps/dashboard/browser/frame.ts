// What the dashboard and the report have above their sections.
import type { Cohorts, Totals } from '../shapes.js'
import { type Child, el } from './dom.js'
import { count, date, decimal, percent, ratio } from './format.js'
import { figures, openBadge } from './parts.js'
import { averageRetention } from './retention.js'

const LINKS = {
  retention: 'Retention',
  goals: 'Goals',
  addons: 'Add-ons',
  android: 'Android',
  files: 'Files',
  pipeline: 'Pipeline',
}

export function header(state: Child): HTMLElement {
  const links = Object.entries(LINKS).map(([id, name]) => el('a', { href: `#${id}` }, name))
  return el(
    'header',
    {},
    el('div', {}, el('h1', {}, 'pingmill'), el('nav', { 'aria-label': 'Sections' }, links), state),
  )
}

/** The figures of all profiles, whatever the filters, in the latest final week or else the busiest open one. */
export function headlines([cohorts, { accepted, read }]: [Cohorts, Pick<Totals, 'accepted' | 'read'>]): Child {
  const week =
    cohorts.weeks.findLast(({ final }) => final) ??
    cohorts.weeks.toSorted((a, b) => b.summary.profiles - a.summary.profiles).at(0)
  const when = (): Child => week && [`Week of ${date(week.window)} `, !week.final && openBadge()]
  const hours = week ? ratio(week.summary.hours, week.summary.profiles) : null
  const back = averageRetention(cohorts)[1]
  return figures('headlines', [
    ['Active profiles', week ? count(week.summary.profiles) : '–', when()],
    ['Hours per profile', hours === null ? '–' : decimal(hours), when()],
    ['Back after a week', back ? percent(back.value) : '–', ['Of new profiles ', back && !back.final && openBadge()]],
    ['Pings counted', count(accepted), `Of ${count(read)} read`],
  ])
}
