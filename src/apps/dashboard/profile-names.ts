import { clientProfiles } from '../../../topologies/top-addons.js'
import type { TableSource } from '../../engine/tables.js'
import { clipped, LabelCounter } from './label-counter.js'
import type { Addon, LabelCount } from './shapes.js'

const MOST_NAMES = 100_000

/** The table of locales knows add-ons only by id. Their names come from the first few profiles, in order of client id. */
export class ProfileNames {
  readonly #names = new Map<string, LabelCounter>()
  #named = 0

  static async of(source: TableSource, profiles: number): Promise<ProfileNames> {
    const names = new ProfileNames()
    let read = 0
    const all = source.rows(clientProfiles, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY)
    for await (const rows of all.batches()) {
      for (const { value } of rows) {
        if (read++ === profiles) return names
        for (const { id, name } of value.addons) names.#add(clipped(id), name)
      }
    }
    return names
  }

  /** Gives each add-on its commonest name. */
  named(addons: readonly LabelCount[]): Addon[] {
    return addons.map(([id, installs]) => ({ id, name: this.#names.get(id)?.top(1)[0][0] ?? null, installs }))
  }

  #add(id: string, name: string | null): void {
    if (!name || this.#named === MOST_NAMES) return
    this.#named++
    const names = this.#names.get(id) ?? new LabelCounter()
    names.add(name)
    this.#names.set(id, names)
  }
}
