import type { Topology } from '../../api/topology.js'
import type { Store } from '../../state/store.js'
import { Commit } from './commit.js'
import { PROGRESS_KEY } from './layout.js'
import { NO_PROGRESS, type Progress, progressCodec } from './progress.js'

/** Makes every change to an embedded state, each in one durable batch with the progress that it brings. */
export class Committer {
  readonly store: Store
  readonly topologies: readonly Topology[]
  #progress = NO_PROGRESS

  constructor(store: Store, topologies: readonly Topology[]) {
    this.store = store
    this.topologies = topologies
  }

  /** It moves only once a batch is on disk, so a failed commit leaves it as it was. */
  get progress(): Progress {
    return this.#progress
  }

  async load(): Promise<void> {
    const stored = await this.store.get(PROGRESS_KEY)
    this.#progress = stored ? progressCodec.decode(stored) : NO_PROGRESS
  }

  /** `work` may begin while the last commit is being written, but must wait for that before it finishes its own. */
  async commit<Result>(
    work: (commit: Commit) => Promise<{ progress: Partial<Progress>; result: Result }>,
  ): Promise<Result> {
    const { after, result } = await this.store.atomically(async (changes) => {
      const { progress, result } = await work(new Commit(this, changes))
      const after = { ...this.#progress, ...progress, commits: this.#progress.commits + 1 }
      changes.put(PROGRESS_KEY, progressCodec.encode(after))
      return { after, result }
    })
    this.#progress = after
    return result
  }

  record(progress: Partial<Progress>): Promise<void> {
    return this.commit(async () => ({ progress, result: undefined }))
  }
}
