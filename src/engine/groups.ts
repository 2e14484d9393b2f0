import type { Window } from '../api/period.js'
import type { GroupTable } from '../api/table.js'
import { escapePart, extended } from '../state/keys.js'
import { type GroupId, groupId, partOf, STEPS, tallyPart } from './keys.js'

/** A wider table's groups seldom come twice, and each would cost a map for every column. */
const MOST_COLUMNS_REMEMBERED = 5
const MOST_REMEMBERED = 50_000
const LONGEST_REMEMBERED = 200

/** The values of a table's `by` columns. */
export class Group {
  /** Escaped and joined. */
  readonly columns: string
  readonly #table: string
  readonly #memo: Memo | undefined
  #ids: Map<Window, GroupId> | undefined
  #steps: Group | undefined
  #tallies: Map<string, Map<number | string, Group>> | undefined

  constructor(table: string, columns: string, memo?: Memo) {
    this.columns = columns
    this.#table = table
    this.#memo = memo
  }

  idIn(window: Window): GroupId {
    let id = this.#ids?.get(window)
    if (id !== undefined) return id
    id = groupId(this.#table, window, this.columns)
    if (!this.#memo) return id
    this.#memo.size++
    this.#ids ??= new Map()
    this.#ids.set(window, id)
    return id
  }

  /** The part that takes the steps of spans. */
  steps(): Group {
    this.#steps ??= this.#part(STEPS)
    return this.#steps
  }

  /** The part that counts one value of a tally. */
  tally(name: string, value: number | string): Group {
    let part = this.#tallies?.get(name)?.get(value)
    if (part) return part
    part = this.#part(tallyPart(name, value))
    if (!this.#memo || String(value).length > LONGEST_REMEMBERED) return part
    this.#tallies ??= new Map()
    this.#tallies.set(name, (this.#tallies.get(name) ?? new Map()).set(value, part))
    return part
  }

  #part(part: string): Group {
    return new Group(partOf(this.#table, part), this.columns, this.#memo)
  }
}

/** A tree with a level for each column. */
interface Branch {
  group?: Group
  next?: Map<unknown, Branch>
}

/** Remembers a table's groups, so that a group's id is joined, flattened and hashed once, not for every client. */
interface Memo {
  readonly root: Branch
  size: number
}

const memos = new WeakMap<GroupTable<unknown>, Memo>()

function columnsOf({ name, by }: GroupTable<unknown>, values: Record<string, unknown>): string {
  let columns = ''
  for (let at = 0; at < by.length; at++) {
    const value = values[by[at]]
    if (typeof value !== 'string')
      throw new TypeError(`column ${by[at]} of table ${name} must be a string, not ${value}`)
    columns = at === 0 ? escapePart(value) : extended(columns, escapePart(value))
  }
  // RocksDB would store two lone surrogates as the same bytes, and the deltas must agree with it.
  return columns.toWellFormed()
}

function remember(table: GroupTable<unknown>, values: Record<string, unknown>): Group {
  const columns = columnsOf(table, values)
  if (columns.length > LONGEST_REMEMBERED) return new Group(table.name, columns)
  const memo = memos.get(table) ?? { root: {}, size: 0 }
  memos.set(table, memo)
  let branch = memo.root
  for (const column of table.by) {
    branch.next ??= new Map()
    const next = branch.next.get(values[column]) ?? {}
    branch.next.set(values[column], next)
    branch = next
  }
  memo.size += table.by.length
  branch.group = new Group(table.name, columns, memo)
  return branch.group
}

/** Throws unless every column is a string. */
export function groupOf(table: GroupTable<unknown>, values: Record<string, unknown>): Group {
  const { by } = table
  if (by.length > MOST_COLUMNS_REMEMBERED) return new Group(table.name, columnsOf(table, values))
  const memo = memos.get(table)
  if (memo && memo.size > MOST_REMEMBERED) memos.delete(table)
  let branch = memo?.root
  for (let at = 0; at < by.length; at++) branch = branch?.next?.get(values[by[at]])
  return branch?.group ?? remember(table, values)
}
