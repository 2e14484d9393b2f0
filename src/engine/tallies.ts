// A histogram is bounded, and its group holds all of it. Of any other tally the group holds only the value that leads,
// and each value's count has a key of its own. Those are scanned only when the leader falls behind with none to beat it.

import type { GroupTable } from '../api/table.js'
import type { Tally, TallyKind } from '../api/tally.js'
import { extended, under } from '../state/keys.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import { compareText } from '../util/text.js'
import type { Deltas, TableDelta } from './contributions.js'
import { type GroupId, groupId, talliesKey } from './keys.js'
import { addToStored, decodeGroup, tallyNamesOf } from './stored-group.js'

type Counted = Tally[number]
type Ranked = Exclude<TallyKind, 'histogram'>

const IS_AHEAD: Record<Ranked, (a: Counted, b: Counted) => boolean> = {
  min: ([a], [b]) => a < b,
  max: ([a], [b]) => a > b,
  commonest: ([a, often], [b, other]) => (other - often || compareText(String(a), String(b))) < 0,
}

function leaderOf(kind: Ranked, counts: Iterable<Counted>): Counted | undefined {
  let leader: Counted | undefined
  for (const each of counts) if (each[1] > 0 && (!leader || IS_AHEAD[kind](each, leader))) leader = each
  return leader
}

function addedUp(histogram: Tally, changes: Map<Counted[0], number>): Tally {
  const counts = new Map(histogram)
  for (const [value, change] of changes) counts.set(value, (counts.get(value) ?? 0) + change)
  return [...counts].filter(([, count]) => count !== 0).sort(([a], [b]) => Number(a) - Number(b))
}

/** One commit's changes to the tallies of one table. */
export class TallyChanges {
  /** By group and tally: for a histogram each value's change, and otherwise its new count. */
  readonly #byGroup = new Map<GroupId, Map<Counted[0], number>[]>()
  readonly #store: StoreReader
  readonly #names: readonly string[]
  readonly #kinds: readonly TallyKind[]

  private constructor(store: StoreReader, table: GroupTable) {
    this.#store = store
    this.#names = tallyNamesOf(table)
    this.#kinds = this.#names.map((name) => table.tallies?.[name] as TallyKind)
  }

  /** Stores the counts that have keys of their own. */
  static async of(
    store: StoreReader,
    table: GroupTable,
    deltas: readonly TableDelta[],
    changes: ChangeWriter,
  ): Promise<TallyChanges> {
    const tallies = new TallyChanges(store, table)
    const counts: Deltas = new Map()
    const parsed = deltas.map(({ window, columns, part = '', sums }) => {
      const [name] = part.split(':', 1)
      const [id, at, json] = [
        groupId(table.name, window, columns),
        tallies.#names.indexOf(name),
        part.slice(name.length + 1),
      ]
      if (tallies.#kinds[at] !== 'histogram') counts.set(extended(tallies.#keyOf(id, at), json), sums)
      return { id, at, json, sums }
    })
    await addToStored(store, counts, changes)
    for (const { id, at, json, sums } of parsed) {
      const own = tallies.#byGroup.get(id) ?? tallies.#names.map(() => new Map())
      tallies.#byGroup.set(id, own)
      own[at].set(JSON.parse(json), Number(sums[0]))
    }
    return tallies
  }

  get groups(): Iterable<GroupId> {
    return this.#byGroup.keys()
  }

  /** What a group holds after the commit; undefined if that is nothing. */
  async after(id: GroupId, before: readonly Tally[] | undefined): Promise<readonly Tally[] | undefined> {
    const changed = this.#byGroup.get(id)
    if (!changed) return before
    const tallies: Tally[] = []
    for (const [at, kind] of this.#kinds.entries()) {
      const held = before?.[at] ?? []
      if (kind === 'histogram') tallies.push(addedUp(held, changed[at]))
      else tallies.push(await this.#leading(kind, this.#keyOf(id, at), held[0], changed[at]))
    }
    return tallies.some(({ length }) => length > 0) ? tallies : undefined
  }

  async #leading(
    kind: Ranked,
    key: string,
    was: Counted | undefined,
    changed: Map<Counted[0], number>,
  ): Promise<Tally> {
    let leader = leaderOf(kind, was && !changed.has(was[0]) ? [was, ...changed] : changed)
    const isInDoubt = was && (!leader || IS_AHEAD[kind](was, leader))
    for await (const entries of isInDoubt ? this.#store.scan(under(key)) : []) {
      const stored = entries.map(
        ([own, bytes]): Counted => [JSON.parse(own.slice(key.length + 1)), Number(decodeGroup(bytes).sums[0])],
      )
      leader = leaderOf(kind, [...(leader ? [leader] : []), ...stored.filter(([value]) => !changed.has(value))])
    }
    return leader ? [leader] : []
  }

  #keyOf(id: GroupId, at: number): string {
    return extended(talliesKey(id), this.#names[at])
  }
}
