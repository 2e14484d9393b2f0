// Why the locale files have no rows: the last of their rules that anything reached, and the flags that would change it.
import { counted, type Evidence, type Window, withCommas } from '../src/api/index.js'
import type { Profile } from './profile.js'

export interface LocaleRules {
  readonly localeChannels: readonly string[]
  readonly minInstalls: number
  /** Every add-on, if absent. */
  readonly allowedAddons?: ReadonlySet<string>
}

/** A hint needs no exact count of a flood of made-up ids or locales. */
const MOST_DISTINCT = 100_000

export function hasLocale(locale: string | null): locale is string {
  return Boolean(locale) && locale !== 'null'
}

/** How many profiles and add-ons each rule left out. */
class LeftOut {
  readonly unsigned = new Set<string>()
  readonly notAllowed = new Set<string>()
  profiles = 0
  withoutLocale = 0
  /** The most installs that a locale has in one week on a channel that does not count. */
  elsewhere: { readonly channel: string; readonly total: number } | undefined
  readonly #totalsElsewhere = new Map<string, number>()
  readonly #rules: LocaleRules

  constructor(rules: LocaleRules) {
    this.#rules = rules
  }

  add({ channel, locale, addons }: Profile, week: Window): void {
    if (channel === null) return
    this.profiles++
    if (!hasLocale(locale)) return void this.withoutLocale++
    let installs = 0
    for (const { id, vetted } of addons) {
      const ids = !vetted ? this.unsigned : this.#rules.allowedAddons?.has(id) === false ? this.notAllowed : undefined
      if (!ids) installs++
      else if (ids.size < MOST_DISTINCT) ids.add(id)
    }
    if (installs === 0 || this.#rules.localeChannels.includes(channel)) return
    const key = `${week} ${channel} ${locale}`
    const total = (this.#totalsElsewhere.get(key) ?? 0) + installs
    if (this.#totalsElsewhere.size < MOST_DISTINCT) this.#totalsElsewhere.set(key, total)
    if (total > (this.elsewhere?.total ?? 0)) this.elsewhere = { channel, total }
  }
}

const were = (count: number, noun: string): string => `${counted(count, noun)} ${count === 1 ? 'was' : 'were'}`

/** `largest` is the most installs that a locale has in any week. Undefined if there is no profile. */
export async function whyNoLocales(
  rules: LocaleRules,
  largest: number,
  states: Evidence<Profile>['states'],
): Promise<string | undefined> {
  const { minInstalls, localeChannels } = rules
  if (largest > 0) {
    return `no locale reached ${withCommas(minInstalls)} installs, and the largest has ${withCommas(largest)}; give --min-installs ${largest} or less`
  }
  const leftOut = new LeftOut(rules)
  await states.forEach(({ state, window }) => {
    leftOut.add(state, window)
  })
  const { profiles, elsewhere, unsigned, notAllowed, withoutLocale } = leftOut
  if (elsewhere) {
    const lower = elsewhere.total < minInstalls ? ` --min-installs ${elsewhere.total}` : ''
    return `no add-on counted on ${localeChannels.join(' or ')}, but a locale has ${counted(elsewhere.total, 'install')} on ${elsewhere.channel}; give --locale-channels ${elsewhere.channel}${lower}`
  }
  const causes = [
    notAllowed.size > 0 && `${were(notAllowed.size, 'add-on')} not in --amo`,
    unsigned.size > 0 && `${were(unsigned.size, 'add-on')} not signed, or not known to be enabled`,
    withoutLocale > 0 && `${counted(withoutLocale, 'profile')} had no locale`,
  ].filter(Boolean)
  if (causes.length > 0) return causes.join('; ')
  return profiles > 0 ? `${counted(profiles, 'profile')} had no enabled extension other than a system one` : undefined
}
