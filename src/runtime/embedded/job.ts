import { tmpdir } from 'node:os'
import { type Counts, countsOf, type KeptCounts } from '../../engine/counts.js'
import type { Coverage } from '../../engine/coverage.js'
import { NEVER } from '../../engine/expiry.js'
import type { TableSource } from '../../engine/tables.js'
import type { Destination } from '../../sinks/destination.js'
import { StoreLedger } from '../../sinks/ledger.js'
import type { PublishSummary } from '../../sinks/publication.js'
import type { OutputSummary, PublishOptions } from '../../sinks/sink.js'
import type { Store } from '../../state/store.js'
import type { MissingField, MistypedField } from '../../tasks/findings.js'
import { type ProblemKind, Problems } from '../../tasks/problems.js'
import { SinkTask } from '../../tasks/sink-task.js'
import type { TableView } from '../../tasks/table-view.js'
import type { TaskContext } from '../../tasks/task.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { type TemporaryFolder, temporaryFolder } from '../../util/files.js'
import type { Configuration } from '../common/configuration.js'
import { commitsOf } from './commit-sizes.js'
import { writeDeadLetters } from './dead-letters.js'
import { whyEmpty } from './empty-outputs.js'
import { StartingPositions } from './read-again.js'
import { EmbeddedRuntime, type InputBatch, type ShuffleOptions } from './runtime.js'

export interface BatchJob extends ShuffleOptions, Pick<TaskContext, 'topologies' | 'taskThreads'> {
  readonly destinations: readonly Destination[]
  /** A temporary folder, if absent. */
  readonly state?: string
  readonly retentionDays?: number
  readonly historyDays?: number
  readonly configuration?: Configuration | undefined
  readonly notify?: (notice: string) => void
  readonly isFinal?: PublishOptions['isFinal']
  /** The latest submission time that `read` met, if it keeps some pings back. */
  latestRead?(): number
  /** What `read` covered, if it knows more of that than the state does. */
  covered?(counted: Coverage): Coverage
  /** The whole input, in order, from where the state has it. */
  read(runtime: Pick<EmbeddedRuntime, 'positionOf' | 'lateBefore' | 'progress'>): AsyncIterable<InputBatch>
  openReport(job: BatchJob, tables: TableView, store: Store): Promise<JobReport>
}

/** What a job writes beside its tables' files. */
export interface JobReport {
  /** The tables, for the sink to read, so that the report sees their rows on the way. */
  readonly source: TableSource
  /** It is called once the files are written, and before any row expires. */
  write(reached: { readonly tally: KeptCounts; readonly watermark: number; readonly coverage: Coverage }): Promise<void>
}

/** The counts are of the records that this job read. */
export interface JobResult extends Counts {
  readonly seconds: number
  readonly rejectedBy: Readonly<Record<string, number>>
  /** The kinds of ping that no table reads. The rest of `ignored` are from clients that asked for deletion. */
  readonly ignoredBy: Readonly<Record<string, number>>
  /** The fields that had a wrong type in most pings, and so read as null. */
  readonly wrongTypes: readonly MistypedField[]
  /** The paths that your own topologies read and no ping had. */
  readonly missingFields: readonly MissingField[]
  /** In words, the JSON objects among the pings that are none themselves. They count as ignored. */
  readonly unrecognised?: string
  /** The counts of every job on this state. */
  readonly total: Counts
  readonly outputs: readonly (OutputSummary & { readonly whyEmpty?: string })[]
  /** Files that an earlier run left in the output, of windows that this state knows nothing about. */
  readonly leftFromEarlier: number
  /** What went wrong without stopping the job. If there is any, some table is incomplete. */
  readonly errors: readonly string[]
}

/** The result has these, with the counts of the whole job. */
const IN_THE_RESULT: readonly unknown[] = [
  'output-failed',
  'no-pings',
  'wrong-type',
  'missing-field',
] satisfies ProblemKind[]

function countsSince(before: KeptCounts, after: KeptCounts): KeptCounts {
  const rejected = Object.entries(after.rejected).map(([reason, count]) => [
    reason,
    count - (before.rejected[reason] ?? 0),
  ])
  return {
    accepted: after.accepted - before.accepted,
    duplicates: after.duplicates - before.duplicates,
    ignored: after.ignored - before.ignored,
    rejected: Object.fromEntries(rejected.filter(([, count]) => count !== 0)),
  }
}

async function runOn(runtime: EmbeddedRuntime, job: BatchJob, problems: Problems): Promise<JobResult> {
  const { topologies, taskThreads, destinations, isFinal } = job
  const { store, progress: before } = runtime
  const began = performance.now()
  const report = await job.openReport(job, runtime.tables, store)
  const sink = new SinkTask({ topologies, taskThreads, problems }, before, {
    source: report.source,
    tables: runtime.tables,
    ledger: new StoreLedger(store),
    destinations,
  })
  const flushDeadLetters = (): Promise<void> =>
    writeDeadLetters(store, async (path, text) => {
      for (const destination of destinations) await destination.put(path, text)
    })
  await sink.check()
  await flushDeadLetters()

  const { findings } = problems
  const starts = new StartingPositions(store)
  for await (const { batches, isLarge } of commitsOf(job.read(runtime), job.commitSize)) {
    if (findings.recognised === 0) await starts.note(batches.flatMap(({ position }) => position?.[0] ?? []))
    await runtime.commit(batches, { ...job, isLarge })
    if (batches.some(({ rejected }) => rejected.length > 0)) await flushDeadLetters()
  }
  // Another --ping-at may find pings in these objects, so the next job must meet them too.
  if (findings.recognised === 0 && findings.foreign > 0) await starts.restore()
  await runtime.foldShuffleLog(job)

  await store.startFlushing()
  const { progress, lateBefore } = runtime
  const watermark = Math.max(progress.latest, job.latestRead?.() ?? NEVER)
  const coverage = job.covered?.(runtime.coverage) ?? runtime.coverage
  const written = await sink.process({ watermark, lateBefore, coverage, only: 'all', isFinal })
  await report.write({ tally: progress, watermark, coverage })
  await runtime.seal(written.sealedThrough)
  while (await runtime.sweep());

  const published = written.published as PublishSummary
  const tally = countsSince(before, progress)
  const fromDeleted = Object.values(findings.ignoredBy).reduce((left, count) => left - count, tally.ignored)
  const ending = { runtime, findings, fromDeleted, keepsState: job.state !== undefined }
  const outputs: JobResult['outputs'][number][] = []
  for (const topology of topologies) {
    for (const output of topology.outputs ?? []) {
      if (published.leftOut.includes(output.name)) continue
      const summary = published.outputs.find(({ name }) => name === output.name) as OutputSummary
      outputs.push(summary.rows > 0 ? summary : { ...summary, whyEmpty: await whyEmpty(topology, output, ending) })
    }
  }
  return {
    ...countsOf(tally),
    seconds: Math.round(performance.now() - began) / 1000,
    rejectedBy: tally.rejected,
    ignoredBy: findings.ignoredBy,
    wrongTypes: findings.mistyped,
    missingFields: findings.missing,
    ...(findings.unrecognised && { unrecognised: findings.unrecognised }),
    total: countsOf(progress),
    outputs,
    leftFromEarlier: published.leftFromEarlier,
    errors: problems.errors,
  }
}

/** Folds a finite input with every window held open, then writes the files that changed. */
export function runBatchJob(job: BatchJob): Promise<JobResult> {
  const runIn = async (folder: string): Promise<JobResult> => {
    // Errors are in the result.
    const problems = new Problems((level, message, details) => {
      if (level !== 'error' && !IN_THE_RESULT.includes(details?.problem)) job.notify?.(message)
    })
    const runtime = await EmbeddedRuntime.open({ ...job, folder, problems, isBrief: true })
    try {
      return await runOn(runtime, job, problems)
    } finally {
      await runtime.close()
    }
  }
  return job.state === undefined ? withTemporaryState(runIn) : runIn(job.state)
}

/** Lends `use` a state folder that is removed afterwards, even if the process exits first. */
export async function withTemporaryState<Result>(use: (folder: string) => Promise<Result>): Promise<Result> {
  let folder: TemporaryFolder
  try {
    folder = temporaryFolder('pingmill-state-')
  } catch (error) {
    throw new PingmillError(`cannot keep state in ${tmpdir()}: ${causeOf(error)}; give a --state folder`)
  }
  try {
    return await use(folder.path)
  } finally {
    folder.remove()
  }
}
