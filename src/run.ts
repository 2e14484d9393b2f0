import type { JobResult } from './runtime/embedded/job.js'
import { decodingThreadsOf, limitsOf, type OutputOptions, ownFilesOf, type TableOptions } from './setup/options.js'
import { type FileBatch, listInputs, readInputs, startDecodingThreads } from './sources/files/read-inputs.js'
import { bytesMissingFrom } from './sources/spool/spool-folder.js'
import type { TaskThreads } from './tasks/task-threads.js'
import { counted } from './util/text.js'

/** Each is named for its flag of `pingmill run`. */
export interface RunOptions extends TableOptions, OutputOptions {
  /** Files, folders, `s3://` addresses, or `-` for standard input. */
  readonly inputs: readonly string[]
  readonly state?: string
  /** How many decode, and how many fold and write. With a `topology` that is an object, only the caller's folds. */
  readonly threads?: number
  readonly commitSize?: number
  /** Is told what a user should know: a file that holds no pings, a table that lacks a flag, changed settings. */
  readonly onNotice?: (notice: string) => void
  /** `total` is 0 when an input has no size. */
  readonly onProgress?: (bytesRead: number, total: number) => void
  /** A large input is sorted by client before it is folded. This is told how many of its pings have been. */
  readonly onFolded?: (done: number, total: number) => void
}

export interface RunResult extends JobResult {
  /** The files of which nothing was read, since they do not hold pings in a form that pingmill knows. */
  readonly skipped: readonly { readonly file: string; readonly seemsToBe: string }[]
}

/** What a topology's file gets when it imports 'pingmill': the exports of index.ts, which itself imports this file. */
export async function loadLibrary(): Promise<object> {
  const [api, { subscribe }, { TestDriver }] = await Promise.all([
    import('./api/index.js'),
    import('./runtime/kafka/tools/subscribe.js'),
    import('./test-driver.js'),
  ])
  return { ...api, run, subscribe, TestDriver }
}

/**
 * Turns files of pings into tables. Rejects with a `PingmillError` if it cannot go on; what went wrong without
 * stopping it, such as a cut-off gzip file, is in the result's `errors`.
 */
export async function run(options: RunOptions): Promise<RunResult> {
  const { state, onNotice: notify = () => {}, onProgress } = options
  const outs = [options.out].flat()
  const inputs = await listInputs(options.inputs, { exclude: ownFilesOf(options) })
  // The threads load while the rest of the program does.
  const threads = startDecodingThreads(inputs, decodingThreadsOf(options))
  let taskThreads: TaskThreads | undefined
  try {
    const [{ outputConfiguration }, { loadTopologies }, { openDestinations }, { runBatchJob }, { openReport }] =
      await Promise.all([
        import('./setup/configuration.js'),
        import('./setup/topologies.js'),
        import('./sinks/destination.js'),
        import('./runtime/embedded/job.js'),
        import('./apps/dashboard/report.js'),
      ])
    const { topologies, notices, recipe, configuration } = await loadTopologies(options, loadLibrary)
    const { TaskThreads } = await import('./tasks/task-threads.js')
    taskThreads = TaskThreads.of({ count: options.threads, recipe, notify })
    const destinations = await openDestinations(outs, options)

    const size = inputs.some(({ isStream }) => isStream) ? 0 : inputs.reduce((sum, input) => sum + input.size, 0)
    const errors: string[] = []
    const skipped: RunResult['skipped'][number][] = []
    let firstDamaged: string | undefined
    async function* watched(batches: AsyncIterable<FileBatch>): AsyncIterable<FileBatch> {
      for (const notice of notices) notify(notice)
      let bytesRead = 0
      for await (const batch of batches) {
        const { problem } = batch
        if (problem?.kind === 'not-pings') skipped.push({ file: problem.input, seemsToBe: problem.what })
        if (problem?.losesData) errors.push(problem.message)
        else if (problem) notify(problem.message)
        firstDamaged ??= batch.rejected.find(({ reason }) => reason === 'damaged')?.origin
        bytesRead += batch.bytesRead
        onProgress?.(bytesRead, size)
        yield batch
      }
    }

    const result = await runBatchJob({
      ...options,
      topologies,
      taskThreads,
      destinations,
      retentionDays: options.retention,
      historyDays: options.history,
      configuration: state === undefined ? undefined : { ...configuration, ...outputConfiguration(options) },
      notify,
      openReport,
      read: (runtime) =>
        watched(
          readInputs(inputs, {
            projections: topologies,
            limits: limitsOf(options),
            threads,
            lateBefore: runtime.lateBefore,
            lateDays: runtime.progress.reopening.lateDays,
            positionOf: state === undefined ? undefined : (source) => runtime.positionOf(source),
          }),
        ),
    })
    if (firstDamaged) {
      const lines = counted(result.rejectedBy.damaged, 'line')
      errors.push(
        `${lines} of a spool changed on disk, first ${firstDamaged}; see the dead letters, and use a good copy`,
      )
    }
    for (const { name, path } of inputs) {
      const missing = await bytesMissingFrom(path)
      if (missing > 0)
        errors.push(`${name} lacks its last ${counted(missing, 'byte')} of acknowledged uploads; use a good copy`)
    }
    if (inputs.length > 0 && skipped.length === inputs.length) errors.push('no input holds pings')
    else if (result.total.read === 0) notify(`There is no record in ${options.inputs.join(', ')}.`)
    return { ...result, skipped, errors: [...errors, ...result.errors] }
  } finally {
    await Promise.all([threads.close(), taskThreads?.close()])
  }
}
