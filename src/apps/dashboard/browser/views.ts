// What the dashboard and the report both draw from the tables.
import type { Outline, Overview, Totals } from '../shapes.js'
import { addonsSection } from './addons-section.js'
import { androidSection } from './android-section.js'
import { el, fill, type Panel, region } from './dom.js'
import { headlines } from './frame.js'
import { profilesSection } from './profiles-section.js'
import type { Source } from './source.js'
import { tablePicker, tableSection } from './table-section.js'

export interface Views {
  readonly element: HTMLElement
  show(overview: Overview, totals: Totals): Promise<void>
}

/** Each section hides itself while it has no data. `recommender` is a card for the add-ons' section. */
export function views(source: Source, recommender?: HTMLElement): Views {
  const top = region(el('div', {}), headlines)
  const profiles = profilesSection(source)
  const addons = addonsSection(recommender)
  const element = el('div', {})
  let panels: Panel[] = []
  let laidOutFor: string | undefined

  function layOut(tables: readonly Outline[]): void {
    const builtIn = tables.filter((table) => table.builtIn)
    const named = (name: string): Outline[] => builtIn.filter((table) => table.name === name)
    const own = tables.flatMap((table) =>
      table.builtIn ? [] : [tableSection(source, table, { id: `table-${table.name}`, title: table.name })],
    )
    const goals = named('addon-okrs').map((table) =>
      tableSection(source, table, { id: 'goals', title: 'Add-on goals' }),
    )
    const android = named('android-clients').map((table) => androidSection(source, table))
    const others = builtIn.filter(({ name }) => name !== 'addon-okrs')
    const picker = others.length > 0 ? [tablePicker(source, others)] : []
    panels = [...own, profiles, ...goals, ...android, ...picker]
    fill(
      element,
      [top, ...own, profiles, ...goals, addons, ...android, ...picker].map((part) => part.element),
    )
  }

  return {
    element,
    async show(overview, { accepted, read }): Promise<void> {
      const tables = JSON.stringify(overview.tables)
      if (tables !== laidOutFor) layOut(overview.tables)
      laidOutFor = tables
      addons.show(overview)
      const showTop = async (): Promise<void> => top.show([await source.cohorts({}), { accepted, read }])
      await Promise.all([showTop(), ...panels.map((panel) => panel.refresh())])
    },
  }
}
