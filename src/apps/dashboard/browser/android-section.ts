import { counted } from '../../../util/text.js'
import type { Answer, Outline } from '../shapes.js'
import { chart, overTime } from './chart.js'
import { type Child, el, type Panel, region } from './dom.js'
import { brief, count, finePercent } from './format.js'
import { bars, card, grid, section } from './parts.js'
import type { Source } from './source.js'

const VALUES_SHOWN = 8
const TITLES = { device: 'Devices', osversion: 'Android API levels', appversion: 'Firefox versions' }

function facets({ keys }: Outline, { windows, plots, choices }: Answer): Child {
  const clients = plots[0].lines[0].values.reduce((sum: number, value) => sum + (value ?? 0), 0)
  return Object.entries(TITLES).map(([key, title]) => {
    const { top } = choices[keys.indexOf(key)]
    const shares = top
      .slice(0, VALUES_SHOWN)
      .map(([label, value]) => ({ label, value, text: finePercent(value / clients) }))
    const which = top.length > VALUES_SHOWN ? `The ${VALUES_SHOWN} largest shares` : 'Shares'
    return card(title, `${which} of daily clients, over ${counted(windows.length, 'day')}.`, bars(shares))
  })
}

export function androidSection(source: Source, outline: Outline): Panel {
  const daily = chart({ title: 'Android clients', xName: 'Day', value: count, tick: brief })
  const lists = region(el('div', { class: 'contents' }), (answer: Answer) => facets(outline, answer))
  const notes = el('p', { class: 'note' })
  const cards = grid('four', card('Daily clients', 'Clients that sent a ping that day.', daily.element), lists.element)
  const element = section('android', 'Android', null, notes, cards)
  element.hidden = true
  return {
    element,
    async refresh(): Promise<void> {
      const answer = await source.table(outline, { where: [] })
      element.hidden = answer.windows.length === 0
      notes.textContent = [outline.about, ...answer.notes].join(' ')
      daily.show(overTime(1, answer.windows, [{ name: 'Clients', values: answer.plots[0].lines[0].values }]))
      lists.show(answer)
    },
  }
}
