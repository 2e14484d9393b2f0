import { ANDROID_FACETS, type AndroidFacet, type Overview } from '../shapes.js'
import { chart, overTime } from './chart.js'
import { type Child, el, region, type View } from './dom.js'
import { brief, count, counted, finePercent } from './format.js'
import { bars, card, emptyNote, grid, section } from './parts.js'

type Android = Overview['android']

const TITLES: Record<AndroidFacet, string> = {
  device: 'Devices',
  osversion: 'Android API levels',
  appversion: 'Firefox versions',
}

function facets(android: Android): Child {
  const about = `Of daily clients, over ${counted(android.days.length, 'day')}.`
  return ANDROID_FACETS.map((facet) => {
    const shares = android[facet].map(([label, value]) => ({
      label,
      value,
      text: finePercent(value / android.clients),
    }))
    return card(TITLES[facet], about, bars(shares))
  })
}

export function androidSection(): View<Android> {
  const daily = chart({ title: 'Android clients', xName: 'Day', value: count, tick: brief })
  const lists = region(el('div', { class: 'contents' }), facets)
  const cards = grid('four', card('Daily clients', 'Sent a ping that day.', daily.element), lists.element)
  const none = el('div', { class: 'card' }, emptyNote('No saved-session ping has come from Firefox for Android.'))
  return {
    element: section('android', 'Android', null, cards, none),
    show(android): void {
      cards.hidden = android.clients === 0
      none.hidden = !cards.hidden
      daily.show(overTime('Clients', 1, android.days, Number))
      lists.show(android)
    },
  }
}
