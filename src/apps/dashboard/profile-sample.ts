import { clientProfiles } from '../../../topologies/top-addons.js'
import type { TableSource } from '../../engine/tables.js'
import { clipped, LabelCounter } from './label-counter.js'
import type { Addon, LabelCount, Overview } from './shapes.js'
import { ADDONS_SHOWN } from './summarisers.js'

const MOST_NAMES = 100_000

/** The tables know add-ons only by id. Their names come from the first few profiles, in order of client id. */
export class ProfileSample {
  readonly #installs = new LabelCounter()
  readonly #names = new Map<string, LabelCounter>()
  #named = 0
  #profiles = 0
  #isSample = false

  static async of(source: TableSource, size: number): Promise<ProfileSample> {
    const sample = new ProfileSample()
    const all = source.rows(clientProfiles, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY)
    for await (const rows of all.batches()) {
      for (const { value } of rows) {
        sample.#isSample = sample.#profiles === size
        if (sample.#isSample) return sample
        sample.#profiles++
        for (const { id, name } of value.addons) sample.#add(clipped(id), name)
      }
    }
    return sample
  }

  get popular(): Overview['popular'] {
    return { profiles: this.#profiles, isSample: this.#isSample, top: this.named(this.#installs.top(ADDONS_SHOWN)) }
  }

  /** Each under its commonest name. */
  named(addons: readonly LabelCount[]): Addon[] {
    return addons.map(([id, installs]) => ({ id, name: this.#names.get(id)?.top(1)[0][0] ?? null, installs }))
  }

  #add(id: string, name: string | null): void {
    this.#installs.add(id)
    if (!name || this.#named === MOST_NAMES) return
    this.#named++
    const names = this.#names.get(id) ?? new LabelCounter()
    names.add(name)
    this.#names.set(id, names)
  }
}
