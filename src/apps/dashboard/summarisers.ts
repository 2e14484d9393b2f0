// How one window of each built-in table is summarised for the page. No summary holds a client id.
import type { Window } from '../../api/period.js'
import type { Row } from '../../api/table.js'
import { parseDate } from '../../api/time.js'
import { byCount, clipped, LabelCounter } from './label-counter.js'
import {
  ANDROID_FACETS,
  type AndroidFacet,
  type AndroidSummary,
  type ChurnSummary,
  DIMENSIONS,
  type Goals,
  type LabelCount,
  type LocaleSummary,
  NOT_FOLLOWED,
  WEEKS_FOLLOWED,
} from './shapes.js'

export const ADDONS_SHOWN = 10
const LOCALES_KEPT = 100
const ANDROID_VALUES_KEPT = 200

/** Takes the rows of one window, in order, and gives their summary. */
export interface Summariser<AnyRow, Summary> {
  add(row: AnyRow): void
  finish(): Summary
}

type Key = Readonly<Record<string, string>>

export function summariseGoals(): Summariser<Row<Key, Readonly<Record<string, number>>>, Goals[]> {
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

export function summariseLocales(
  allowed: ReadonlySet<string> | undefined,
): Summariser<Row<Key, { installs: number }>, LocaleSummary[]> {
  const locales: LocaleSummary[] = []
  const bySize = (a: LocaleSummary, b: LocaleSummary): number => byCount([a.locale, a.installs], [b.locale, b.installs])
  let current: { locale: string; installs: number; top: LabelCount[] } | undefined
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

export function androidSummary(clients: number, top: (facet: AndroidFacet) => LabelCount[]): AndroidSummary {
  return { clients, device: top('device'), osversion: top('osversion'), appversion: top('appversion') }
}

/** A client counts once, by the first of its pings. */
export function summariseAndroid(): Summariser<Row<Key, Record<AndroidFacet, string | number | null>>, AndroidSummary> {
  const counters = { device: new LabelCounter(), osversion: new LabelCounter(), appversion: new LabelCounter() }
  let clients = 0
  let lastClient: string | undefined
  return {
    add({ key, value }): void {
      if (key.client_id === lastClient) return
      lastClient = key.client_id
      clients++
      for (const facet of ANDROID_FACETS) counters[facet].add(String(value[facet] ?? 'unknown'))
    },
    finish: () => androidSummary(clients, (facet) => counters[facet].top(ANDROID_VALUES_KEPT)),
  }
}

/** Past either limit, profiles still count in the totals, but a filter finds them under `(other)`. */
const MOST_VALUES = 500
const MOST_CELLS = 30_000
const OTHER = '(other)'
/** Keeping the first version of every old profile would multiply the cells, and no cohort needs it. */
const EARLIER = '(older profile)'

type ChurnRow = Row<Key, { n_profiles: number; usage_hours: number }>

function indexOf(values: Map<string, number>, text: string): number {
  const value = clipped(text)
  const known = values.get(value)
  if (known !== undefined) return known
  if (values.size >= MOST_VALUES && value !== OTHER) return indexOf(values, OTHER)
  values.set(value, values.size)
  return values.size - 1
}

/** Counts by calendar week and not by `current_week`, under which a profile can be in one cell twice. */
function ageOf({ acquisition_period, is_active }: ChurnRow['key'], week: Window): number {
  const age = (week - (parseDate(acquisition_period) ?? Number.NaN)) / 7
  return is_active === 'yes' && age >= 0 && age <= WEEKS_FOLLOWED ? age : NOT_FOLLOWED
}

/** Sums a week's rows over every column that the page cannot filter by. */
export function summariseChurn(week: Window): Summariser<ChurnRow, ChurnSummary> {
  const values = DIMENSIONS.map(() => new Map<string, number>())
  const startOf = new Map<number, number>()
  const cells: number[] = []

  const cellFor = (texts: readonly string[], age: number): number => {
    const indexes = texts.map((text, at) => indexOf(values[at], text))
    const id = indexes.reduce((sum, index) => sum * (MOST_VALUES + 1) + index, age - NOT_FOLLOWED)
    const known = startOf.get(id)
    if (known !== undefined) return known
    if (startOf.size >= MOST_CELLS && texts.some((text) => text !== OTHER)) {
      return cellFor(Array(texts.length).fill(OTHER), age)
    }
    startOf.set(id, cells.length)
    return cells.push(...indexes, age, 0, 0) - indexes.length - 3
  }

  return {
    add({ key, value }): void {
      const age = ageOf(key, week)
      const started = age === NOT_FOLLOWED && key.start_version !== 'unknown' ? EARLIER : key.start_version
      const sums = cellFor([key.channel, key.geo, key.current_version, started], age) + DIMENSIONS.length + 1
      cells[sums] += value.n_profiles
      cells[sums + 1] += Math.round(value.usage_hours * 3600)
    },
    finish: () => ({ values: values.map((each) => [...each.keys()]), cells }),
  }
}
