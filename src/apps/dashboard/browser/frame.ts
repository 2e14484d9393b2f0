// What the dashboard and the report have above their sections.
import { type Child, el, region } from './dom.js'

/** Any other section is a user's table, and goes by its name. */
const LINKS: Readonly<Record<string, string>> = {
  users: 'Users',
  retention: 'Retention',
  'app-events': 'Events',
  usage: 'Usage',
  goals: 'Goals',
  addons: 'Add-ons',
  locales: 'Locales',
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
