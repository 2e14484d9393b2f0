import type { Topology } from '../../api/topology.js'
import { Digester } from '../../apps/dashboard/digest.js'
import { writeReport } from '../../apps/dashboard/report.js'
import { type Counts, countsOf } from '../../engine/counts.js'
import { NEVER } from '../../engine/expiry.js'
import type { Destination } from '../../sinks/destination.js'
import { StoreLedger } from '../../sinks/ledger.js'
import { describeFailure } from '../../sinks/publication.js'
import { type OutputSummary, type PublishOptions, Sink } from '../../sinks/sink.js'
import { commitsOf } from './commit-sizes.js'
import { addCommitted, faultLines, NOTHING_COMMITTED } from './committed.js'
import { writeDeadLetters } from './dead-letters.js'
import { EmbeddedEngine, type InputBatch } from './embedded-engine.js'
import { withTemporaryState } from './temporary-state.js'

export interface BatchJob {
  readonly topologies: readonly Topology[]
  readonly destinations: readonly Destination[]
  /** A temporary folder, if absent. */
  readonly state?: string
  readonly retentionDays?: number
  /** The most records in one commit. */
  readonly commitSize?: number
  readonly notify?: (notice: string) => void
  /** Is told how far the fold of a large input has come, in pings. */
  readonly onFolded?: (done: number, total: number) => void
  readonly isFinal?: PublishOptions['isFinal']
  /** The latest submission time that `read` met, if it keeps some pings back. */
  latestRead?(): number
  /** The whole input, in order, from where the engine has it. */
  read(engine: Pick<EmbeddedEngine, 'positionOf' | 'lateBefore'>): AsyncIterable<InputBatch>
}

/** The counts are of the records that this job read. */
export interface JobResult extends Counts {
  readonly seconds: number
  readonly rejectedBy: Readonly<Record<string, number>>
  /** The kinds of ping that no table reads. The rest of `ignored` are from clients that asked for deletion. */
  readonly ignoredBy: Readonly<Record<string, number>>
  /** The counts of every job on this state. */
  readonly total: Counts
  readonly outputs: readonly (OutputSummary & { readonly whyEmpty?: string })[]
  /** Files that an earlier run left in the output, of windows that this state knows nothing about. */
  readonly leftFromEarlier: number
  /** What went wrong without stopping the job. If there is any, some table is incomplete. */
  readonly errors: readonly string[]
}

const IGNORED_KINDS_KEPT = 100

async function runOn(engine: EmbeddedEngine, job: BatchJob): Promise<JobResult> {
  const { topologies, destinations, isFinal } = job
  const began = performance.now()
  const digester = await Digester.open(topologies, engine.tables, engine.store)
  const source = digester.watchedSource
  const sink = new Sink({ topologies, source, ledger: new StoreLedger(engine.store), destinations })
  const flushDeadLetters = (): Promise<void> =>
    writeDeadLetters(engine.store, async (path, text) => {
      for (const destination of destinations) await destination.put(path, text)
    })
  await sink.check()
  await flushDeadLetters()

  let committed = NOTHING_COMMITTED
  const ignoredBy = new Map<string, number>()
  for await (const { batches, isLarge } of commitsOf(job.read(engine), job.commitSize)) {
    const taken = await (isLarge || engine.backlog.size > 0 ? engine.setAside(batches) : engine.commit(batches))
    if (countsOf(taken.tally).rejected > 0) await flushDeadLetters()
    committed = addCommitted(committed, taken)
    if (engine.backlog.isFull) committed = addCommitted(committed, await engine.foldBacklog(job))
    for (const [kind, count] of batches.flatMap(({ ignored }) => [...ignored])) {
      const label = ignoredBy.has(kind) || ignoredBy.size < IGNORED_KINDS_KEPT ? kind : 'other kinds'
      ignoredBy.set(label, (ignoredBy.get(label) ?? 0) + count)
    }
  }
  committed = addCommitted(committed, await engine.foldBacklog(job))

  await engine.store.startFlushing()
  const watermark = Math.max(engine.progress.latest, job.latestRead?.() ?? NEVER)
  const published = await sink.publish({ watermark, only: 'all', isFinal })
  await writeReport(digester, destinations, { tally: engine.progress, watermark, isFinal })
  if (job.state !== undefined) await digester.keep()
  if (Number.isFinite(engine.lateBefore)) {
    await engine.markSealed((await sink.seal(engine.lateBefore)).through)
    while (!(await engine.expire()));
  }

  const hints = new Map(
    topologies.flatMap(({ outputs = [] }) => outputs.map(({ name, whenEmpty }) => [name, whenEmpty])),
  )
  return {
    ...countsOf(committed.tally),
    seconds: Math.round(performance.now() - began) / 1000,
    rejectedBy: committed.tally.rejected,
    ignoredBy: Object.fromEntries(ignoredBy),
    total: countsOf(engine.progress),
    outputs: published.outputs.map((output) =>
      output.rows > 0 ? output : { ...output, whyEmpty: hints.get(output.name) },
    ),
    leftFromEarlier: published.leftFromEarlier,
    errors: [...faultLines(committed), ...published.failures.map(describeFailure)],
  }
}

/** Folds a finite input with every window held open, then writes the files that changed. */
export function runBatchJob(job: BatchJob): Promise<JobResult> {
  const runIn = async (folder: string): Promise<JobResult> => {
    const engine = await EmbeddedEngine.open({ ...job, folder, isBrief: true })
    try {
      return await runOn(engine, job)
    } finally {
      await engine.close()
    }
  }
  return job.state === undefined ? withTemporaryState(runIn) : runIn(job.state)
}
