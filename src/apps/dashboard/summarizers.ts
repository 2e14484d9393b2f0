// What the usage, locale and add-on panels need of one window, which no table's plain chart has.
import type { Row } from '../../api/table.js'
import { compareText } from '../../util/text.js'
import type { AddonDay, AddonUsers } from './directory.js'
import { byCount, clipped } from './label-counter.js'
import type { Summarizer } from './series.js'
import { type ChurnSummary, DIMENSIONS, type LabelCount, LOCALES_KEPT, type LocaleSummary, OTHER } from './shapes.js'

const ADDONS_SHOWN = 10

type Key = Readonly<Record<string, string>>

/** Keeps the best of a list that it lets grow to only a few times as many. */
function pushBounded<Item>(list: Item[], item: Item, kept: number, order: (a: Item, b: Item) => number): void {
  if (list.push(item) >= 8 * kept) list.sort(order).splice(kept)
}

export function summarizeLocales(
  allowed: ReadonlySet<string> | undefined,
): Summarizer<Row<Key, { installs: number }>, LocaleSummary[]> {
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

const ADDONS_KEPT = 10_000

/** Sums each add-on's versions, and names it as the most used of them does. */
export function summarizeAddons(): Summarizer<Row<Key, { name: string; n_clients: number }>, AddonDay> {
  const addons: AddonUsers[] = []
  const byUsers = (a: AddonUsers, b: AddonUsers): number => b.users - a.users || compareText(a.id, b.id)
  let current: { id: string; name: string; users: number; named: number } | undefined
  let count = 0
  const endAddon = (): void => {
    if (!current) return
    count++
    const { id, name, users } = current
    pushBounded(addons, { id: clipped(id), name: clipped(name), users }, ADDONS_KEPT, byUsers)
  }
  return {
    add({ key: { addon_id: id }, value: { name, n_clients } }): void {
      if (current?.id !== id) {
        endAddon()
        current = { id, name: id, users: 0, named: 0 }
      }
      current.users += n_clients
      if (n_clients <= current.named) return
      current.name = name ?? id
      current.named = n_clients
    },
    finish(): AddonDay {
      endAddon()
      if (count > ADDONS_KEPT) addons.sort(byUsers).splice(ADDONS_KEPT)
      return { addons, isCut: count > ADDONS_KEPT }
    },
  }
}

/** Past either limit, profiles still count in the totals, but a filter finds them under `OTHER`. */
const MOST_VALUES = 500
const MOST_CELLS = 30_000

type ChurnRow = Row<Key, { n_profiles: number; usage_hours: number }>

function indexOf(values: Map<string, number>, text: string): number {
  const value = clipped(text)
  const known = values.get(value)
  if (known !== undefined) return known
  if (values.size >= MOST_VALUES && value !== OTHER) return indexOf(values, OTHER)
  values.set(value, values.size)
  return values.size - 1
}

/** Sums a week's rows over every column that the page cannot filter by. */
export function summarizeChurn(): Summarizer<ChurnRow, ChurnSummary> {
  const values = DIMENSIONS.map(() => new Map<string, number>())
  const startOf = new Map<number, number>()
  const cells: number[] = []

  const cellFor = (texts: readonly string[]): number => {
    const indexes = texts.map((text, at) => indexOf(values[at], text))
    const id = indexes.reduce((sum, index) => sum * (MOST_VALUES + 1) + index, 0)
    const known = startOf.get(id)
    if (known !== undefined) return known
    if (startOf.size >= MOST_CELLS && texts.some((text) => text !== OTHER)) {
      return cellFor(Array(texts.length).fill(OTHER))
    }
    startOf.set(id, cells.length)
    return cells.push(...indexes, 0, 0) - indexes.length - 2
  }

  return {
    add({ key, value }): void {
      const sums = cellFor([key.channel, key.geo, key.current_version]) + DIMENSIONS.length
      cells[sums] += value.n_profiles
      cells[sums + 1] += Math.round(value.usage_hours * 3600)
    },
    finish: () => ({ values: values.map((each) => [...each.keys()]), cells }),
  }
}
