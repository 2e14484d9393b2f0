// What the dashboard and the report both draw from the tables.
import type { Conditions, Outline, Overview } from '../shapes.js'
import { addonsSection } from './addons-section.js'
import { androidSection } from './android-section.js'
import { Choice } from './choice.js'
import { el, fill, type Panel } from './dom.js'
import { linkSections } from './frame.js'
import { headlines } from './headlines.js'
import { localesSection } from './locales-section.js'
import { failure } from './parts.js'
import { profilesSection } from './profiles-section.js'
import { retentionSection } from './retention-section.js'
import type { Source } from './source.js'
import { tablePicker, tableSection } from './table-section.js'

/** The built-in tables whose own section is all that the picker would show. */
const SHOWN_WHOLE = ['active-users', 'events', 'addon-okrs']

export interface Views {
  readonly element: HTMLElement
  show(overview: Overview): Promise<void>
}

/** Each section hides itself while it has no data. `recommender` is a card for the top add-ons' section. */
export function views(source: Source, recommender?: HTMLElement): Views {
  const profiles = profilesSection(source)
  const locales = localesSection(recommender)
  const trouble = el('p', { class: 'note' })
  const changed = (): void => void refresh().then(linkSections, (error) => fill(trouble, failure(error)))
  const app = new Choice('built-in.app', 'Application', undefined, changed)
  const application = el('div', { class: 'application' }, app.element, trouble)
  const element = el('div', {})
  let apps: string[] = []
  let panels: Panel[] = []
  let laidOutFor: string | undefined

  const scope = (): Conditions => [['app', app.value ?? apps[0] ?? '']]

  async function refresh(): Promise<void> {
    await Promise.all(panels.map((panel) => panel.refresh()))
    fill(trouble)
  }

  function layOut(tables: readonly Outline[]): void {
    const builtIn = tables.filter((table) => table.builtIn)
    const named = (name: string): Outline | undefined => builtIn.find((table) => table.name === name)
    const ifThere = (name: string, panel: (table: Outline) => Panel): Panel[] =>
      builtIn.filter((table) => table.name === name).map(panel)
    const others = builtIn.filter(({ name }) => !SHOWN_WHOLE.includes(name))
    const first = [
      headlines(source, { users: named('active-users'), retention: named('retention'), scope }),
      ...ifThere('active-users', (table) => tableSection(source, table, { id: 'users', title: 'Active users', scope })),
      ...ifThere('retention', (table) => retentionSection(source, table, scope)),
      ...ifThere('events', (table) => tableSection(source, table, { id: 'app-events', title: 'Events', scope })),
      ...tables.flatMap((table) =>
        table.builtIn ? [] : [tableSection(source, table, { id: `table-${table.name}`, title: table.name })],
      ),
      profiles,
      ...ifThere('addon-okrs', (table) => tableSection(source, table, { id: 'goals', title: 'Desktop add-on goals' })),
      ...ifThere('addon-usage', (table) => addonsSection(source, table)),
    ]
    const last = [
      ...ifThere('android-clients', (table) => androidSection(source, table)),
      ...(others.length > 0 ? [tablePicker(source, others)] : []),
    ]
    panels = [...first, ...last]
    fill(
      element,
      application,
      [...first, locales, ...last].map((part) => part.element),
    )
  }

  return {
    element,
    async show(overview): Promise<void> {
      const tables = JSON.stringify(overview.tables)
      if (tables !== laidOutFor) layOut(overview.tables)
      laidOutFor = tables
      apps = overview.apps.top.map(([name]) => name)
      app.offer(apps, overview.apps.isCut)
      // A link may name an application that is not here, and the reader must be able to leave it.
      application.hidden = new Set([...apps, app.value ?? apps[0]]).size < 2
      locales.show(overview)
      await refresh()
    },
  }
}
