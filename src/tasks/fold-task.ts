import type { Day } from '../api/time.js'
import type { Topology } from '../api/topology.js'
import { clientsOf, sortedByClient } from '../decode/by-client.js'
import type { DeltaBatch } from '../engine/aggregate.js'
import type { Deltas } from '../engine/contributions.js'
import { addCounts } from '../engine/counts.js'
import { NEVER } from '../engine/expiry.js'
import { addFolded, deleteClients, type Folded, foldPings, nothingFolded } from '../engine/fold.js'
import { METADATA_KEY } from '../engine/keys.js'
import {
  type Adoption,
  addedIn,
  type Circumstances,
  leftOutOf,
  metadataCodec,
  namesOf,
  reconcileTopologies,
  type StateMetadata,
  storedMetadata,
  withSince,
} from '../engine/metadata.js'
import { addLosses, type Loss } from '../engine/mistakes.js'
import { hasParcels, takeParcels } from '../engine/parcels.js'
import { replayChanges, rowRulesOf } from '../engine/recorded-changes.js'
import type { Seal } from '../engine/reopening.js'
import { type Replacement, replaceStates } from '../engine/replacement.js'
import { type FoldBlock, ShareReader } from '../engine/shares.js'
import type { SortedRuns } from '../engine/sorted-runs.js'
import { type SweepStep, sweepClients } from '../engine/sweep.js'
import type { WindowSets } from '../engine/tables.js'
import { holdsState, tableRanges } from '../engine/topology-keys.js'
import type { StoreReader } from '../state/store.js'
import { type FoldedPortion, type LogFold, openLogFold } from './log-fold.js'
import { type Checkpoint, Task, type TaskContext, type Transaction } from './task.js'

/** The end of a rebuild. */
interface Rebuilt {
  readonly topology: string
  /** As in the topology's metadata. */
  readonly since: number | null
  /** The pings that it had failed on from this day on have been folded again. */
  readonly mendedFrom: Day
  /** What it has failed on this time. */
  readonly losses: readonly Loss[]
}

/** A change that comes from no input of the task. */
export type FoldStep =
  /** Clients whose requests for deletion another state has read. */
  | { readonly kind: 'deletions'; readonly clientIds: readonly string[] }
  | ({ readonly kind: 'replacement' } & Replacement)
  | ({ readonly kind: 'rebuilt' } & Rebuilt)

/** The seal is the latest that the runtime knows of. */
export type FoldInput = Seal &
  (
    | { readonly kind: 'blocks'; readonly blocks: readonly FoldBlock[] }
    /** The next clients of a shuffle log: about `mostPings` of their pings, or fewer if they change much. */
    | { readonly kind: 'runs'; readonly log: SortedRuns; readonly mostPings: number }
    | FoldStep
    /** The next step of the task's own work, when `isSweepDue`. */
    | { readonly kind: 'sweep' }
  )

export interface FoldOutput extends DeltaBatch {
  /** The windows that accepted pings fell in. */
  readonly touched: WindowSets
  /** How many pings it took. */
  readonly pings: number
  /** Whether the last client of a shuffle log's portion may have more pings, so that the next must wait for the store. */
  readonly endsWithinClient: boolean
}

/** Owns a share of the clients and their store: it drops duplicates, folds, deletes, and expires their states. */
export class FoldTask extends Task<FoldInput, FoldOutput> {
  readonly #store: StoreReader
  readonly #shares: ShareReader
  #adoption: Adoption | undefined
  /** The pass over all clients that is under way. */
  #sweep: SweepStep | undefined
  #logFold: LogFold | undefined

  private constructor(context: TaskContext, checkpoint: Checkpoint, store: StoreReader, adoption?: Adoption) {
    super(context, checkpoint, adoption ? 'adopting' : 'expiring')
    this.#store = store
    this.#shares = new ShareReader(context.topologies)
    this.#adoption = adoption
  }

  /**
   * Refuses topologies that cannot go on from the store. While the task is `adopting`, give it only sweeps.
   * `hasShuffleLog` says that pings wait there, which any topology may have state in.
   */
  static async open(
    context: TaskContext,
    checkpoint: Checkpoint,
    store: StoreReader,
    { hasShuffleLog, inForce }: Pick<Circumstances, 'inForce'> & { readonly hasShuffleLog?: boolean } = {},
  ): Promise<FoldTask> {
    const [stored] = await store.getMany([METADATA_KEY])
    const metadata = stored && metadataCodec.decode(stored)
    const latest = checkpoint.latest === NEVER ? null : checkpoint.latest
    const isRestored = await hasParcels(store)
    const holding = new Set<string>()
    for (const { name } of leftOutOf(metadata, context.topologies)) {
      if (hasShuffleLog || isRestored || (await holdsState(store, name))) holding.add(name)
    }
    const adoption = reconcileTopologies(metadata, context.topologies, latest, { holdingState: holding, inForce })
    return new FoldTask(
      context,
      { ...checkpoint, added: addedIn(adoption.after) },
      store,
      !isRestored && stored?.equals(metadataCodec.encode(adoption.after)) ? undefined : adoption,
    )
  }

  /** What a user should know of the change that it is adopting. */
  get notices(): readonly string[] {
    return this.#adoption?.notices ?? []
  }

  isSweepDue(sealedThrough: number): boolean {
    if (this.state === 'adopting') return true
    const isDue = this.#sweep !== undefined || sealedThrough > this.checkpoint.sweptThrough
    this.moveTo(isDue ? 'expiring' : 'running')
    return isDue
  }

  async process(input: FoldInput, transaction: Transaction): Promise<FoldOutput> {
    const output = await this.#step(input, transaction)
    // A decode task may share the transaction, and keeps its own losses.
    const own = transaction.mistakes.losses.filter(({ kind }) => kind === 'pings-left-out')
    this.update({ losses: addLosses(this.checkpoint.losses, own) })
    return output
  }

  async #step(input: FoldInput, transaction: Transaction): Promise<FoldOutput> {
    const seal = this.learnSeal(input)
    const {
      counts,
      deltas,
      touched,
      endsWithinClient = false,
    } = {
      ...nothingFolded(),
      ...(await this.#changesFor(input, transaction)),
    }
    this.update({ tally: addCounts(this.checkpoint.tally, { ...counts, rejected: {} }) })
    const frontiers = new Map(
      [...touched].map(([name, windows]) => [name, [...windows].reduce((a, b) => Math.max(a, b))]),
    )
    const pings = counts.accepted + counts.duplicates + counts.ignored
    return { ...seal, deltas, touched, frontiers, pings, endsWithinClient }
  }

  async #changesFor(input: FoldInput, transaction: Transaction): Promise<Partial<FoldedPortion>> {
    const { topologies } = this.context
    switch (input.kind) {
      case 'blocks':
        return this.#foldBlocks(input.blocks, transaction)
      case 'runs':
        return this.#foldPortion(input, transaction)
      case 'sweep':
        return (await this.#foldParcels(transaction)) ?? { deltas: await this.#sweepOnce(transaction) }
      case 'deletions':
        return { deltas: await deleteClients(this.#store, topologies, input.clientIds, transaction) }
      case 'replacement': {
        const topology = topologies.find(({ name }) => name === input.topology) as Topology
        return replaceStates(topology, input, this.seal, transaction)
      }
      case 'rebuilt':
        await this.#noteRebuilt(input, transaction)
        return {}
    }
  }

  async #noteRebuilt({ topology, since, mendedFrom, losses }: Rebuilt, transaction: Transaction): Promise<void> {
    const metadata = withSince((await storedMetadata(this.#store)) as StateMetadata, topology, since)
    transaction.put(METADATA_KEY, metadataCodec.encode(metadata))
    const unmended = this.checkpoint.losses.flatMap((loss) => {
      if (loss.kind !== 'pings-left-out' || loss.subject !== topology) return loss
      const days = loss.days.filter((day) => day < mendedFrom)
      return days.length > 0 ? { ...loss, days } : []
    })
    this.update({ added: addedIn(metadata), losses: addLosses(unmended, losses) })
  }

  /** Lets go of a shuffle log's file. */
  async closeRuns(): Promise<void> {
    const logFold = this.#logFold
    this.#logFold = undefined
    await logFold?.close()
  }

  async #foldBlocks(blocks: readonly FoldBlock[], transaction: Transaction): Promise<Folded> {
    const { topologies, inFoldTurn, taskThreads } = this.context
    const { seal } = this
    const sorted = this.#shares.open(blocks)
    this.update({ latest: sorted.reduce((time, { latest }) => Math.max(time, latest), this.checkpoint.latest) })
    if (taskThreads && (await taskThreads.takeFold(sorted.reduce((sum, { length }) => sum + length, 0)))) {
      const order = { share: { blocks }, seal, rules: rowRulesOf(transaction) }
      const folded = await taskThreads.fold(order, this.#store)
      replayChanges(folded, transaction)
      return folded
    }
    const fold = (): Promise<Folded> =>
      foldPings(this.#store, topologies, clientsOf(sortedByClient(sorted)), seal, transaction)
    return inFoldTurn ? inFoldTurn(fold) : fold()
  }

  async #foldPortion(
    { log, mostPings }: FoldInput & { kind: 'runs' },
    transaction: Transaction,
  ): Promise<FoldedPortion> {
    this.#logFold ??= await openLogFold(log, this.#store, this.context)
    return this.#logFold.next({ mostPings, seal: this.seal }, transaction)
  }

  /** Finishes some of the work that a restore has left, if there is any. */
  async #foldParcels(transaction: Transaction): Promise<Folded | undefined> {
    const { topologies } = this.context
    const work = this.#adoption && (await takeParcels(this.#store, topologies, transaction))
    if (!work) return undefined
    const folded = await foldPings(
      this.#store,
      topologies,
      clientsOf(sortedByClient(work.pings)),
      this.seal,
      transaction,
    )
    addFolded(folded, { ...nothingFolded(), ...work })
    return folded
  }

  /** A bounded step of the pass that recomputes changed topologies, or else of the one that expires. */
  async #sweepOnce(transaction: Transaction): Promise<Deltas> {
    const adoption = this.#adoption
    const step = this.#sweep ?? {
      cursor: undefined,
      sealedThrough: this.checkpoint.sealedThrough,
      sweptThrough: this.checkpoint.sweptThrough,
      stale: adoption?.stale,
    }
    const { deltas, cursor } =
      adoption?.stale.size === 0
        ? { deltas: new Map(), cursor: undefined }
        : await sweepClients(this.#store, this.context.topologies, step, transaction)
    this.#sweep = cursor === undefined ? undefined : { ...step, cursor }
    if (adoption) transaction.put(METADATA_KEY, metadataCodec.encode(this.#sweep ? adoption.during : adoption.after))
    if (adoption && step.cursor === undefined) {
      for (const range of adoption.dropped.map(namesOf).flatMap(tableRanges))
        for await (const keys of this.#store.scanKeys(range)) for (const key of keys) transaction.remove(key)
    }
    if (this.#sweep) return deltas
    if (!adoption) this.update({ sweptThrough: step.sealedThrough })
    this.#adoption = undefined
    this.moveTo('expiring')
    return deltas
  }
}
