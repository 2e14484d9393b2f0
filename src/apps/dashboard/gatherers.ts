// How one window of each built-in table is boiled down for the page. No summary holds a client id.
import type { Row } from '../../api/table.js'
import {
  ANDROID_FACETS,
  type AndroidFacet,
  type AndroidSummary,
  type Goals,
  type LocaleSummary,
  type Tallied,
} from './shapes.js'
import { byCount, clipped, Tally } from './tally.js'

export const ADDONS_SHOWN = 10
const LOCALES_KEPT = 100
const ANDROID_VALUES_KEPT = 200

/** Is given the rows of one window, in order. */
export interface Gatherer<AnyRow, Summary> {
  add(row: AnyRow): void
  finish(): Summary
}

type Key = Readonly<Record<string, string>>

export function gatherGoals(): Gatherer<Row<Key, Readonly<Record<string, number>>>, Goals[]> {
  const goals: Goals[] = []
  return {
    add: ({ key, value }) =>
      void goals.push({
        channel: key.normalized_channel,
        clients: value.n_clients,
        installers: value.n_self_install_clients,
        addons: Math.round(value.addons_per_profile * value.n_clients),
        newClients: value.n_new_clients,
        newInstallers: value.n_new_self_install_clients,
      }),
    finish: () => goals,
  }
}

/** Keeps the best of a list that it lets grow to only a few times as many. */
function pushBounded<Item>(list: Item[], item: Item, kept: number, order: (a: Item, b: Item) => number): void {
  if (list.push(item) >= 8 * kept) list.sort(order).splice(kept)
}

export function gatherLocales(
  allowed: ReadonlySet<string> | undefined,
): Gatherer<Row<Key, { installs: number }>, LocaleSummary[]> {
  const locales: LocaleSummary[] = []
  const bySize = (a: LocaleSummary, b: LocaleSummary): number => byCount([a.locale, a.installs], [b.locale, b.installs])
  let current: { locale: string; installs: number; top: Tallied[] } | undefined
  const endLocale = (): void => {
    if (!current) return
    const top = current.top.sort(byCount).slice(0, ADDONS_SHOWN)
    pushBounded(locales, { ...current, locale: clipped(current.locale), top }, LOCALES_KEPT, bySize)
  }
  return {
    add({ key: { locale, addon_id }, value: { installs } }): void {
      if (allowed && !allowed.has(addon_id)) return
      if (current?.locale !== locale) {
        endLocale()
        current = { locale, installs: 0, top: [] }
      }
      current.installs += installs
      pushBounded(current.top, [clipped(addon_id), installs], ADDONS_SHOWN, byCount)
    },
    finish(): LocaleSummary[] {
      endLocale()
      return locales.sort(bySize).slice(0, LOCALES_KEPT)
    },
  }
}

export function androidSummary(clients: number, top: (facet: AndroidFacet) => Tallied[]): AndroidSummary {
  return { clients, device: top('device'), osversion: top('osversion'), appversion: top('appversion') }
}

/** A client counts once, by the first of its pings. */
export function gatherAndroid(): Gatherer<Row<Key, Record<AndroidFacet, string | number | null>>, AndroidSummary> {
  const tallies = { device: new Tally(), osversion: new Tally(), appversion: new Tally() }
  let clients = 0
  let lastClient: string | undefined
  return {
    add({ key, value }): void {
      if (key.client_id === lastClient) return
      lastClient = key.client_id
      clients++
      for (const facet of ANDROID_FACETS) tallies[facet].add(String(value[facet] ?? 'unknown'))
    },
    finish: () => androidSummary(clients, (facet) => tallies[facet].top(ANDROID_VALUES_KEPT)),
  }
}
