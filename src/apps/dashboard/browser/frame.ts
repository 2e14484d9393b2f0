// What the dashboard and the report have above their sections.
import type { Cohorts, Totals } from '../shapes.js'
import { type Child, el, region } from './dom.js'
import { count, date, decimal, percent, ratio } from './format.js'
import { badge, figures } from './parts.js'
import { averageRetention } from './retention.js'

/** Any other section is a user's table, and goes by its name. */
const LINKS: Readonly<Record<string, string>> = {
  retention: 'Retention',
  goals: 'Goals',
  addons: 'Add-ons',
  android: 'Android',
  tables: 'Tables',
  files: 'Files',
  pipeline: 'Pipeline',
}

const links = region(el('nav', { 'aria-label': 'Sections' }), (ids: readonly string[]) =>
  ids.map((id) => el('a', { href: `#${id}` }, LINKS[id] ?? id.replace('table-', ''))),
)
let hasJumped = false

export function header(state: Child): HTMLElement {
  return el('header', {}, el('div', {}, el('h1', {}, 'pingmill'), links.element, state))
}

/** Links the sections that are shown. The first time, it goes to the one that the address names. */
export function linkSections(): void {
  links.show([...document.querySelectorAll('section')].flatMap((each) => (each.closest('[hidden]') ? [] : [each.id])))
  if (!hasJumped) document.getElementById(location.hash.slice(1))?.scrollIntoView()
  hasJumped = true
}

/** The figures of all profiles, whatever the filters, in the latest final week or else the busiest open one. */
function ofProfiles(cohorts: Cohorts): (readonly [string, Child, Child])[] {
  const busiest = cohorts.weeks.toSorted((a, b) => b.summary.profiles - a.summary.profiles)
  const week =
    cohorts.weeks.findLast(({ standing }) => standing === 'final') ??
    busiest.find(({ standing }) => standing === 'open') ??
    busiest.at(0)
  if (!week) return []
  const when = (): Child => [`Week of ${date(week.window)} `, badge(week.standing)]
  const hours = ratio(week.summary.hours, week.summary.profiles)
  const back = averageRetention(cohorts)[1]
  return [
    ['Active profiles', count(week.summary.profiles), when()],
    ['Hours per profile', hours === null ? '–' : decimal(hours), when()],
    ['Back after a week', back ? percent(back.value) : '–', ['Of new profiles ', back && badge(back.standing)]],
  ]
}

export function headlines([cohorts, { accepted, read }]: [Cohorts, Pick<Totals, 'accepted' | 'read'>]): Child {
  const meaning =
    'Charts dash a day or week that is open, as pings can still arrive for it, or incomplete, as it lacks some.'
  return [
    figures('headlines', [...ofProfiles(cohorts), ['Pings counted', count(accepted), `Of ${count(read)} read`]]),
    el('p', { class: 'note key' }, el('span', { class: 'dashes' }), meaning),
  ]
}
