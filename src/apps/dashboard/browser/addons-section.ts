import type { Addon, Overview } from '../shapes.js'
import { type Child, el, region, type View } from './dom.js'
import { count, counted, date } from './format.js'
import { bars, card, code, emptyNote, grid, openBadge, Select, section } from './parts.js'

function addonBars(addons: readonly Addon[]): HTMLElement {
  return bars(
    addons.map(({ id, name, installs }) => ({ label: name ?? id, hint: id, value: installs, text: count(installs) })),
  )
}

function inLocale([{ locales, localeChannels }, chosen]: [
  Pick<Overview, 'locales' | 'localeChannels'>,
  string | undefined,
]): Child {
  const locale = locales?.summary.find((each) => each.locale === (chosen ?? each.locale))
  const channels = localeChannels.join(' or ')
  if (!locales || !locale) {
    return emptyNote(
      `None yet. This table counts only extensions that are signed by AMO, on ${channels}; `,
      code('--locale-channels'),
      ' sets the channels.',
    )
  }
  const about = `Installs on ${channels}, in the week of ${date(locales.window)}. `
  return [el('p', { class: 'note' }, about, !locales.final && openBadge()), addonBars(locale.top)]
}

function everywhere({ profiles, isSample, top }: Overview['popular']): Child {
  if (top.length === 0) return emptyNote('No profile has an extension yet.')
  const among = `Installs on any channel, in ${isSample ? 'a sample of ' : ''}${counted(profiles, 'profile')}.`
  return [el('p', { class: 'note' }, among), addonBars(top)]
}

/** `recommender` is a card to set beside the two lists. */
export function addonsSection(recommender: HTMLElement | undefined): View<Overview> {
  let overview: Overview
  const locale = new Select('locale', 'Locale', undefined, () => show(overview))
  const local = region(el('div', { id: 'top-in-locale' }), inLocale)
  const popular = region(el('div', { id: 'top-everywhere' }), everywhere)
  const byLocale = card('By locale', null, el('div', { class: 'corner' }, locale.element), local.element)
  const cards = grid(recommender ? 'three' : 'two', byLocale, card('Everywhere', null, popular.element), recommender)

  function show(data: Overview): void {
    overview = data
    const { locales, localeChannels } = data
    locale.offer(locales?.summary.map((each) => each.locale) ?? [])
    locale.element.hidden = !locales?.summary.length
    local.show([{ locales, localeChannels }, locale.value])
    popular.show(data.popular)
  }
  return { element: section('addons', 'Top add-ons', null, cards), show }
}
