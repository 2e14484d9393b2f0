import { type Addon, LOCALES_KEPT, type Overview } from '../shapes.js'
import { Choice } from './choice.js'
import { type Child, el, region, type View } from './dom.js'
import { count, counted, date, finePercent } from './format.js'
import { badge, bars, card, code, emptyNote, grid, section } from './parts.js'

function addonBars(addons: readonly Addon[], text: (installs: number) => string): HTMLElement {
  return bars(
    addons.map(({ id, name, installs }) => ({ label: name ?? id, hint: id, value: installs, text: text(installs) })),
  )
}

function inLocale([{ locales, localeChannels }, chosen]: [
  Pick<Overview, 'locales' | 'localeChannels'>,
  string | undefined,
]): Child {
  const locale = locales?.summary.find((each) => each.locale === (chosen ?? each.locale))
  const channels = localeChannels.join(' or ')
  if (locales?.summary.length && !locale) return emptyNote(`That locale is not among the ${LOCALES_KEPT} largest.`)
  if (!locales || !locale) {
    return emptyNote(
      `None yet. This table counts only extensions that are signed by AMO, on ${channels}; `,
      code('--locale-channels'),
      ' sets the channels.',
    )
  }
  const about = `The ten signed extensions in most profiles on ${channels}, of those heard from in the 26 weeks to that of ${date(locales.window)}. `
  return [el('p', { class: 'note' }, about, badge(locales.standing)), addonBars(locale.top, count)]
}

function everywhere({ profiles, isSample, top }: Overview['popular']): Child {
  if (top.length === 0) return emptyNote('No profile has an extension yet.')
  const among = `The ten commonest extensions on any channel, as a share of ${isSample ? 'a sample of ' : ''}${counted(profiles, 'profile')}.`
  return [el('p', { class: 'note' }, among), addonBars(top, (installs) => finePercent(installs / profiles))]
}

/** `recommender` is a card to set beside the two lists. */
export function addonsSection(recommender: HTMLElement | undefined): View<Overview> {
  let overview: Overview
  const locale = new Choice('addons.locale', 'Locale', undefined, () => show(overview))
  const local = region(el('div', { id: 'top-in-locale' }), inLocale)
  const popular = region(el('div', { id: 'top-everywhere' }), everywhere)
  const byLocale = card('By locale', null, el('div', { class: 'corner' }, locale.element), local.element)
  const cards = grid(recommender ? 'three' : 'two', byLocale, card('Everywhere', null, popular.element), recommender)
  const element = section('addons', 'Top add-ons', null, cards)

  function show(data: Overview): void {
    overview = data
    element.hidden = !data.locales?.summary.length && data.popular.top.length === 0
    const { locales, localeChannels } = data
    locale.offer(locales?.summary.map((each) => each.locale) ?? [])
    locale.element.hidden = !locales?.summary.length
    local.show([{ locales, localeChannels }, locale.value])
    popular.show(data.popular)
  }
  return { element, show }
}
