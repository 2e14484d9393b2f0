// What the retention and locale panels need of one window, which no table's plain chart has.
import type { Window } from '../../api/period.js'
import type { Row } from '../../api/table.js'
import { isoDate } from '../../api/time.js'
import { byCount, clipped } from './label-counter.js'
import type { Summariser } from './series.js'
import {
  type ChurnSummary,
  DIMENSIONS,
  type LabelCount,
  LOCALES_KEPT,
  type LocaleSummary,
  NOT_FOLLOWED,
  OTHER,
  WEEKS_FOLLOWED,
} from './shapes.js'

export const ADDONS_SHOWN = 10

type Key = Readonly<Record<string, string>>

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

/** Past either limit, profiles still count in the totals, but a filter finds them under `OTHER`. */
const MOST_VALUES = 500
const MOST_CELLS = 30_000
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

/** Sums a week's rows over every column that the page cannot filter by. */
export function summariseChurn(week: Window): Summariser<ChurnRow, ChurnSummary> {
  const values = DIMENSIONS.map(() => new Map<string, number>())
  const startOf = new Map<number, number>()
  const cells: number[] = []
  // By calendar week and not by `current_week`, under which a profile can be in one cell twice.
  const ages = new Map(Array.from({ length: WEEKS_FOLLOWED + 1 }, (_, age) => [isoDate(week - 7 * age), age]))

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
      const age = key.is_active === 'yes' ? (ages.get(key.acquisition_period) ?? NOT_FOLLOWED) : NOT_FOLLOWED
      const started = age === NOT_FOLLOWED && key.start_version !== 'unknown' ? EARLIER : key.start_version
      const sums = cellFor([key.channel, key.geo, key.current_version, started], age) + DIMENSIONS.length + 1
      cells[sums] += value.n_profiles
      cells[sums + 1] += Math.round(value.usage_hours * 3600)
    },
    finish: () => ({ values: values.map((each) => [...each.keys()]), cells }),
  }
}
