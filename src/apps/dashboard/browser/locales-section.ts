import { LOCALES_KEPT, type Overview } from '../shapes.js'
import { Choice } from './choice.js'
import { type Child, el, region, type View } from './dom.js'
import { count, date } from './format.js'
import { badge, bars, card, code, emptyNote, grid, section } from './parts.js'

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
  const entries = locale.top.map(({ id, name, installs }) => ({
    label: name ?? id,
    hint: id,
    value: installs,
    text: count(installs),
  }))
  return [el('p', { class: 'note' }, about, badge(locales.standing)), bars(entries)]
}

/** `recommender` is a card to set beside the list. */
export function localesSection(recommender: HTMLElement | undefined): View<Overview> {
  let overview: Overview
  const locale = new Choice('addons.locale', 'Locale', undefined, () => show(overview))
  const local = region(el('div', { id: 'top-in-locale' }), inLocale)
  const byLocale = card('By locale', null, el('div', { class: 'corner' }, locale.element), local.element)
  const cards = grid(recommender ? 'two' : 'one', byLocale, recommender)
  const element = section('locales', 'Top add-ons', null, cards)

  function show(data: Overview): void {
    overview = data
    element.hidden = data.locales === null
    const { locales, localeChannels } = data
    locale.offer(locales?.summary.map((each) => each.locale) ?? [])
    locale.element.hidden = !locales?.summary.length
    local.show([{ locales, localeChannels }, locale.value])
  }
  return { element, show }
}
