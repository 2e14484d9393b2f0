import { accumulate, allZero, negated, type Sum } from '../util/exact-sum.js'
import type { GroupId } from './layout.js'

/**
 * Changes to the sums of groups, combined as they come.
 * For a carried table a delta holds from its window on; all windows of one such group must reach one roll-up task.
 */
export class Deltas implements Iterable<[GroupId, Sum[]]> {
  readonly #sums = new Map<GroupId, Sum[]>()

  add(group: GroupId, change: readonly Sum[], sign: 1 | -1 = 1): void {
    const sums = this.#sums.get(group)
    if (sums) accumulate(sums, change, sign)
    else this.#sums.set(group, sign > 0 ? change.slice() : negated(change))
  }

  /** Leaves out those that cancel. */
  *[Symbol.iterator](): Iterator<[GroupId, Sum[]]> {
    for (const delta of this.#sums) if (!allZero(delta[1])) yield delta
  }
}
