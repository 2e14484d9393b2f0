// The add-ons of the latest days, to search and to rank. The search also runs in the browser, for report.html.
import { compareText } from '../../util/text.js'
import type { Dated, Directory, Matches, Move, UsedAddon } from './shapes.js'

/** Two weeks to compare, and the days after them that may still be open. */
export const DAYS_LISTED = 16
const MOST_ADDONS = 20_000
const SHOWN = 10

export type AddonUsers = UsedAddon & { readonly users: number }

/** If it is cut, the least used add-ons are missing. */
export interface AddonDay {
  readonly addons: readonly AddonUsers[]
  readonly isCut: boolean
}

/** Undefined if the add-on may be among those that a day had no room for. */
type UsersOf = (id: string) => number | undefined

function meanUsers(days: readonly AddonDay[]): UsersOf {
  const sums = new Map<string, { users: number; cutDays: number }>()
  for (const { addons, isCut } of days) {
    for (const { id, users } of addons) {
      const sum = sums.get(id) ?? { users: 0, cutDays: 0 }
      sum.users += users
      sum.cutDays += Number(isCut)
      sums.set(id, sum)
    }
  }
  const allCutDays = days.filter(({ isCut }) => isCut).length
  return (id) => {
    const { users = 0, cutDays = 0 } = sums.get(id) ?? {}
    return cutDays === allCutDays ? users / days.length : undefined
  }
}

/** Chance moves a count by about its root. So neither the largest add-ons nor the smallest lead by their size alone. */
const weightOf = ({ before, after }: Move): number => Math.abs(after - before) / Math.sqrt(after + before)

/** Each final day of the last week is set against the same weekday before it, if that is final too. */
function movesIn(
  days: readonly Dated<AddonDay>[],
  names: ReadonlyMap<string, string>,
): Pick<Directory, 'compared' | 'rising' | 'falling'> {
  const final = new Map(
    days.flatMap(({ window, standing, summary }) => (standing === 'final' ? [[window, summary]] : [])),
  )
  const last = Math.max(...final.keys())
  const compared = [...final.keys()].filter((day) => day > last - 7 && final.has(day - 7))
  if (compared.length === 0) return { compared, rising: [], falling: [] }
  const [earlier, later] = [7, 0].map((ago) => meanUsers(compared.map((day) => final.get(day - ago) as AddonDay)))
  const moves = [...names]
    .flatMap(([id, name]): Move[] => {
      const [before, after] = [earlier(id), later(id)]
      return before === undefined || after === undefined || before === after ? [] : [{ id, name, before, after }]
    })
    .sort((a, b) => weightOf(b) - weightOf(a) || compareText(a.id, b.id))
  return {
    compared,
    rising: moves.filter(({ before, after }) => after > before).slice(0, SHOWN),
    falling: moves.filter(({ before, after }) => after < before).slice(0, SHOWN),
  }
}

export function shortened(directory: Directory, length: number): Directory {
  const { addons, isCut } = directory
  return { ...directory, addons: addons.slice(0, length), isCut: isCut || addons.length > length }
}

/** `days` are oldest first. Users are those of the latest final day, or of the latest if none is final. */
export function directoryOf(days: readonly Dated<AddonDay>[]): Directory {
  const names = new Map<string, string>()
  for (const { summary } of days) for (const { id, name } of summary.addons) names.set(id, name)
  const used = days.filter(({ summary }) => summary.addons.length > 0)
  const day = used.findLast(({ standing }) => standing === 'final') ?? used.at(-1)
  const usersOf = meanUsers(day ? [day.summary] : [])
  const addons = [...names]
    .map(([id, name]): UsedAddon => ({ id, name, users: usersOf(id) ?? null }))
    .sort((a, b) => (b.users ?? 0) - (a.users ?? 0) || compareText(a.id, b.id))
  const directory = {
    day: day ? { window: day.window, standing: day.standing } : null,
    addons,
    isCut: days.some(({ summary }) => summary.isCut),
    ...movesIn(days, names),
  }
  return shortened(directory, MOST_ADDONS)
}

/** The add-ons whose name or id holds the text, in any case. */
export function matching(directory: Directory, search: string): Matches {
  const text = search.trim().toLowerCase()
  const holds = (own: string): boolean => own.toLowerCase().includes(text)
  const found = directory.addons.filter(({ id, name }) => holds(name) || holds(id))
  return { ...directory, addons: found.slice(0, SHOWN), matches: found.length }
}
