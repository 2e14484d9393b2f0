import type { ClientTable } from '../../../api/table.js'
import { clientsOf, sortedByClient } from '../../../decode/by-client.js'
import { catalogCodec, reconcileCatalog } from '../../../engine/catalog.js'
import { addTallies } from '../../../engine/counts.js'
import { firstLiveWindow, NEVER } from '../../../engine/expiry.js'
import { describeFault, FoldOutcome } from '../../../engine/fold-outcome.js'
import { foldPings } from '../../../engine/fold-task.js'
import type { FoldOutput } from '../../../engine/sheet-writer.js'
import { type SweepStep, sweepClients } from '../../../engine/sweep.js'
import { least, type Mark, SINK, type TaskProgress } from '../progress.js'
import { Changelog, type Pending } from './changelog.js'
import { packDeltas } from './delta-blocks.js'
import { advance } from './fold-clock.js'
import { FoldInput } from './fold-input.js'
import { Input } from './input.js'
import type { Lease } from './lease.js'

const CATALOG_KEY = 'catalog'
/** How far the clock alone must move the watermark, in microseconds, to be worth a commit. */
const QUIET_STEP = 5e6
const SWEEP_TURN_MS = 300

type Update = Partial<Omit<TaskProgress, 'mark'>> & { readonly mark?: Partial<Mark> }

/** From a partition of `<app>.by-client` to clients' states, the client tables and `<app>.deltas`. */
class FoldStage {
  readonly #lease: Lease
  readonly #changelog: Changelog
  readonly #published: ReadonlySet<ClientTable>
  #sweep: SweepStep | undefined

  constructor(lease: Lease, changelog: Changelog) {
    this.#lease = lease
    this.#changelog = changelog
    const tables = lease.context.options.topologies.flatMap(({ tables }) => tables)
    this.#published = new Set(tables.filter((table) => table.kind === 'client'))
  }

  async run(): Promise<never> {
    const lease = this.#lease
    await this.#adoptTopologies()
    const input = await Input.open(lease, lease.context.application.names.byClient)
    const intake = new FoldInput(lease)
    for (;;) {
      await input.gather(intake)
      await this.#fold(input, intake)
      lease.settle(await this.#expire())
    }
  }

  async #fold(input: Input, intake: FoldInput): Promise<void> {
    const before = this.#lease.progress
    const inputs = intake.marks
    const clock = { watermark: before.mark.watermark, quietAt: before.quietAt }
    const { watermark, quietAt } = advance(clock, await intake.sighting())
    const step = quietAt !== null && before.quietAt !== null ? QUIET_STEP : 0
    const fellSilent = quietAt !== null && before.quietAt === null && watermark !== NEVER
    if (input.offset === before.mark.offset && !(watermark > clock.watermark + step) && !fellSilent) return

    const blocks = intake.drain()
    const latest = blocks.reduce((time, block) => Math.max(time, block.latest), before.latest)
    const clients = clientsOf(sortedByClient(blocks))
    const mark = { offset: input.offset, watermark, lateBefore: least(inputs, 'lateBefore'), behind: input.isBehind }
    const { options, inFoldTurn } = this.#lease.context
    const { store } = this.#changelog
    await this.#commit(async (output) => ({
      outcome: await inFoldTurn(() => foldPings(store, options.topologies, clients, before.sealedThrough, output)),
      update: { mark, inputs, quietAt, latest },
    }))
  }

  /** Removes, for a while, what only sealed windows needed, and says whether all of it is gone. */
  async #expire(): Promise<boolean> {
    for (const until = performance.now() + SWEEP_TURN_MS; performance.now() < until; ) {
      const { sealedThrough } = this.#lease.context.board.of(SINK)
      if (!this.#sweep && sealedThrough <= this.#lease.progress.sweptThrough) return true
      const step = this.#sweep ?? { cursor: undefined, sealedThrough }
      const cursor = await this.#sweepOnce(step)
      this.#sweep = cursor === undefined ? undefined : { ...step, cursor }
    }
    return false
  }

  async #sweepOnce(step: SweepStep): Promise<string | undefined> {
    const { topologies } = this.#lease.context.options
    const { sealedThrough } = step
    let cursor: string | undefined
    await this.#commit(async (output) => {
      const swept = await sweepClients(this.#changelog.store, topologies, step, output)
      cursor = swept.cursor
      return { outcome: swept.outcome, update: { sealedThrough, ...(!cursor && { sweptThrough: sealedThrough }) } }
    })
    return cursor
  }

  /** Each task keeps the settings that its own state was built with, so instances may change theirs one by one. */
  async #adoptTopologies(): Promise<void> {
    const { options, supervisor } = this.#lease.context
    const { latest, sealedThrough } = this.#lease.progress
    const stored = await this.#changelog.store.get(CATALOG_KEY)
    const known = stored && catalogCodec.decode(stored)
    const { during, after, stale, notices } = reconcileCatalog(
      known,
      options.topologies,
      latest === NEVER ? null : latest,
    )
    const record = (bytes: Buffer): Promise<void> =>
      this.#commit(async ({ changes }) => {
        changes.put(CATALOG_KEY, bytes)
        return { outcome: new FoldOutcome(), update: {} }
      })
    for (const notice of notices) supervisor.tell('info', notice)
    if (!stored?.equals(catalogCodec.encode(during))) await record(catalogCodec.encode(during))
    if (stale.size === 0) return
    let cursor: string | undefined
    do cursor = await this.#sweepOnce({ cursor, sealedThrough, stale })
    while (cursor !== undefined)
    await record(catalogCodec.encode(after))
  }

  #commit(work: (output: FoldOutput) => Promise<{ outcome: FoldOutcome; update: Update }>): Promise<void> {
    const { context, task } = this.#lease
    return this.#changelog.commit(async (pending) => {
      const { outcome, update } = await work({
        changes: pending,
        published: this.#published,
        publish: ({ table, window, key, value }) =>
          pending.send(context.tableTopics.record(table, task.partition, window, key, value)),
      })
      for (const fault of outcome.faults) context.options.events.log('error', describeFault(fault))
      return this.#handOn(pending, outcome, update)
    })
  }

  /** Sends the deltas with the task's mark, and gives its new progress. */
  #handOn(pending: Pending, outcome: FoldOutcome, update: Update): Partial<TaskProgress> {
    const { context, task, progress: before } = this.#lease
    const { names, partitions } = context.application
    const mark = this.#lease.nextMark({ behind: false, ...update.mark })
    const { sealedThrough } = { ...before, ...update }
    const windows = context.options.topologies.map((topology) => {
      const earlier = before.windows.find((entry) => entry.topology === topology.name)?.firstDays ?? []
      const all = [...new Set([...earlier, ...(outcome.touched.get(topology.name) ?? [])])].sort((a, b) => a - b)
      const firstLive = firstLiveWindow(topology, sealedThrough)
      return { topology: topology.name, firstDays: all.filter((window) => window >= firstLive) }
    })
    const frontiers = windows.flatMap(({ topology, firstDays }) =>
      firstDays.slice(-1).map((window) => ({ topology, window })),
    )
    const head = { source: task.partition, mark, sealedThrough, frontiers }
    for (const [partition, blocks] of packDeltas(outcome.deltas, head, partitions).entries()) {
      for (const value of blocks) pending.send({ topic: names.deltas, partition, key: null, value })
    }
    const { accepted, duplicates, ignored } = outcome
    const tally = addTallies(before.tally, { accepted, duplicates, ignored, rejected: {} })
    return { ...update, mark, windows, tally }
  }
}

export function runFold(lease: Lease): Promise<never> {
  const { foldChangelog } = lease.context.application.names
  return Changelog.use(lease, foldChangelog, (changelog) => new FoldStage(lease, changelog).run())
}
