// A rebuild of a state of either runtime. It folds the input in an embedded state of its own, and the state's fold
// tasks then swap that one's states for theirs, so that deltas, rows and files follow as they do from a ping.

import type { Window } from '../../../api/period.js'
import { dayOfMicros } from '../../../api/time.js'
import type { Topology } from '../../../api/topology.js'
import type { PingList } from '../../../decode/by-client.js'
import { NEVER } from '../../../engine/expiry.js'
import { storedMetadata } from '../../../engine/metadata.js'
import { isDeleted, missingPings, type RebuiltClient, rebuiltClients } from '../../../engine/rebuilt-clients.js'
import { liveWindows } from '../../../engine/reopening.js'
import type { Destination } from '../../../sinks/destination.js'
import { Problems } from '../../../tasks/problems.js'
import { PingmillError } from '../../../util/errors.js'
import { groupBy } from '../../../util/group-by.js'
import { counted } from '../../../util/text.js'
import { withdrawAcknowledgement } from '../../common/control.js'
import { beginRebuild, endRebuild, type HeldState, rebuildFolder, removeRebuildFolder } from '../../common/rebuild.js'
import { commitsOf } from '../commit-sizes.js'
import { EmbeddedRuntime, type InputBatch } from '../runtime.js'
import { CountedPings } from './counted-pings.js'
import { type InputExtent, lackInWords, type Reach, reachOf } from './reach.js'
import { sealedGroups, writeSealedFiles } from './sealed-windows.js'

export interface RebuildJob {
  readonly topology: Topology
  /** All of the state's, with that one. */
  readonly topologies: readonly Topology[]
  /** The state folder. */
  readonly folder: string
  /** For the files of sealed windows. */
  readonly destinations: readonly Destination[]
  /** The whole input, decoded for these topologies. */
  read(topologies: readonly Topology[]): AsyncIterable<{ readonly pings: PingList; readonly heldBytes: number }>
  /** `total` is 0 if it is not known. */
  onProgress(done: number, total: number, unit: string): void
}

export interface RebuildResult {
  /** The names of the unsealed windows that were rebuilt. */
  readonly windows: readonly string[]
  /** What a user should know of the others. */
  readonly notices: readonly string[]
  /** The pings that the topology failed on. */
  readonly errors: readonly string[]
}

const KEYS_IN_A_COMMIT = 20_000

class Rebuild {
  readonly #state: HeldState
  readonly #job: RebuildJob
  readonly #own: EmbeddedRuntime
  #clientCount = 0

  constructor(state: HeldState, job: RebuildJob, own: EmbeddedRuntime) {
    this.#state = state
    this.#job = job
    this.#own = own
  }

  async run(pings: CountedPings): Promise<Omit<RebuildResult, 'errors'>> {
    const [state, own] = [this.#state, this.#own]
    const { topology } = this.#job

    // 1. Fold the input, and find how far back it has every ping that the state has counted.
    await this.#fold(pings)
    const input = await this.#compare()
    const reach = reachOf(state, topology, input)
    const isLive = liveWindows(topology, state.seal)
    const all = [...(await own.tables.windows(topology)).keys()]
    const windows = all.filter((window) => window >= reach.first && isLive(window))
    if (input.missing > 0 && (windows.length === 0 || input.lastMissing >= own.progress.latest))
      throw new PingmillError(`the ${lackInWords(input)}, so no window can be rebuilt; give all of its latest input`)

    // 2. Change the state. The first commits are empty, and prove that its tasks are still this process's.
    for (const fold of state.folds) await fold.commit({ kind: 'deletions', clientIds: [] })
    await beginRebuild(state.control, topology.name, { first: reach.firstEver, since: reach.sinceBefore })
    await this.#replaceStates(reach.first)
    if (reach.gainsHistory) await state.addHistory(sealedGroups(own.store, topology, state.seal))
    await this.#finish(reach)

    // 3. Write the files that the state's sink never will.
    const hasSealed = topology.outputs?.length && !all.every(isLive)
    const ofFiles = hasSealed ? await this.#writeSealed(input, reach) : []
    return { windows: windows.map(topology.period.nameOf), notices: [...reach.notices, ...ofFiles] }
  }

  get #clients(): AsyncIterable<RebuiltClient> {
    return rebuiltClients(
      this.#state.folds.map(({ store }) => store),
      this.#own.store,
    )
  }

  async #fold(pings: CountedPings): Promise<void> {
    const job = this.#job
    async function* batches(): AsyncIterable<InputBatch> {
      for await (const { pings: read, heldBytes } of job.read(pings.topologies))
        yield { ...(await pings.among(read)), heldBytes }
    }
    const onFolded = (done: number, total: number): void => job.onProgress(done, total, 'pings folded')
    for await (const commit of commitsOf(batches())) await this.#own.commit(commit.batches, { onFolded })
    await this.#own.foldShuffleLog({ onFolded })
  }

  async #compare(): Promise<InputExtent> {
    const input = { beginning: this.#own.coverage.beginning, missing: 0, lastMissing: NEVER }
    for await (const client of this.#clients) {
      for (const { submitted } of missingPings(client)) {
        input.missing++
        input.lastMissing = Math.max(input.lastMissing, submitted)
      }
      this.#job.onProgress(++this.#clientCount, 0, 'clients compared')
    }
    return input
  }

  async #replaceStates(first: Window): Promise<void> {
    const waiting: RebuiltClient[] = []
    let [done, keys] = [0, 0]
    const commit = async (): Promise<void> => {
      for (const [fold, clients] of groupBy(waiting.splice(0), ({ clientId }) => this.#state.foldOf(clientId))) {
        const clientIds = clients.flatMap(({ clientId, rebuilt }) => (isDeleted(rebuilt) ? clientId : []))
        if (clientIds.length > 0) await fold.commit({ kind: 'deletions', clientIds })
        const staying = clients.filter(({ rebuilt }) => !isDeleted(rebuilt))
        await fold.commit({ kind: 'replacement', topology: this.#job.topology.name, first, clients: staying })
      }
      keys = 0
      this.#job.onProgress(done, this.#clientCount, 'clients rebuilt')
    }
    for await (const client of this.#clients) {
      done++
      if (isDeleted(client.stored)) continue
      waiting.push(client)
      keys += client.stored.length + client.rebuilt.length
      if (keys >= KEYS_IN_A_COMMIT) await commit()
    }
    await commit()
  }

  /** Records what the topology now lacks, and lets the state start again once all is in its tables. */
  async #finish({ first, since }: Reach): Promise<void> {
    const { folds, control } = this.#state
    const { name, period } = this.#job.topology
    const mendedFrom = dayOfMicros(period.closeOf(first - period.days))
    for (const [at, fold] of folds.entries()) {
      const losses = at === 0 ? this.#own.progress.losses : []
      await fold.commit({ kind: 'rebuilt', topology: name, since: since === NEVER ? null : since, mendedFrom, losses })
    }
    await this.#state.settle()
    await withdrawAcknowledgement(control, { kind: 'pings-left-out', subject: name })
    await endRebuild(control, name)
  }

  async #writeSealed({ lastMissing }: InputExtent, { gainsHistory }: Reach): Promise<string[]> {
    const { topology, destinations } = this.#job
    const { seal, coverage: ofState } = this.#state
    const { tables, coverage: own } = this.#own
    const losses = [...own.losses, ...ofState.losses.filter(({ kind }) => kind !== 'pings-left-out')]
    const coverage = { ...own, cutAt: Math.max(ofState.cutAt, lastMissing), losses }
    const notices = gainsHistory && destinations.length === 0 ? ['Sealed windows get files only with --out.'] : []
    for (const destination of destinations) {
      const written = await writeSealedFiles({ topology, seal, tables, coverage }, destination)
      notices.push(`Wrote ${counted(written, 'file')} of sealed windows that ${destination.name} lacked.`)
    }
    return notices
  }
}

/** Until the whole input is folded, the state does not change. From then on it starts only once a rebuild has finished. */
export async function rebuild(state: HeldState, job: RebuildJob, ofState: Problems): Promise<RebuildResult> {
  const stored = await Promise.all(state.folds.map(({ store }) => storedMetadata(store)))
  const pings = new CountedPings(
    state,
    job.topology,
    job.topologies,
    stored.flatMap((each) => each?.topologies ?? []),
  )
  const problems = new Problems(() => {})
  const folder = rebuildFolder(job.folder)
  const own = await EmbeddedRuntime.open({ folder, topologies: pings.topologies, problems, isBrief: true })
  try {
    const result = await new Rebuild(state, job, own).run(pings)
    return { ...result, errors: [...problems.errors, ...ofState.errors] }
  } finally {
    await own.close()
    removeRebuildFolder(job.folder)
  }
}
