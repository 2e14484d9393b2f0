import type { Day } from '../../api/time.js'
import { openReport } from '../../apps/dashboard/report.js'
import { NO_TIME } from '../../decode/records.js'
import { type Coverage, coverageOf } from '../../engine/coverage.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { loadLibrary } from '../../run.js'
import { type JobResult, runBatchJob } from '../../runtime/embedded/job.js'
import type { InputBatch } from '../../runtime/embedded/runtime.js'
import { DayRange } from '../../runtime/kafka/tools/day-range.js'
import { TopicReading } from '../../runtime/kafka/tools/topic-reading.js'
import { limitsOf, type OutputOptions, type TableOptions } from '../../setup/options.js'
import { loadTopologies } from '../../setup/topologies.js'
import { openDestinations } from '../../sinks/destination.js'
import { TaskThreads } from '../../tasks/task-threads.js'
import { UsageError } from '../../util/errors.js'
import { hashOfText } from '../../util/text.js'
import { reportJob } from '../job.js'
import { type ConnectionFlags, withCluster } from '../kafka-connection.js'
import { type ProgressBar, withProgressBar } from '../progress-bar.js'
import { tuneV8 } from '../tune-v8.js'

interface ReplayFlags extends ConnectionFlags, TableOptions, OutputOptions {
  readonly out: readonly string[]
  readonly topic: string
  readonly from?: Day
  readonly to?: Day
  readonly threads?: number
  readonly json?: boolean
}

async function replay(cluster: Cluster, flags: ReplayFlags, bar: ProgressBar): Promise<JobResult> {
  const reading = await TopicReading.open(cluster, flags.topic)
  const { topologies, notices, recipe } = await loadTopologies(flags, loadLibrary)
  const destinations = await openDestinations(flags.out, flags)
  const range = new DayRange(flags.from, flags.to)
  for (const notice of notices) bar.say(notice)
  if (reading.isTrimmed)
    bar.say(`Kafka has dropped the oldest records of ${flags.topic}, so early windows may lack pings.`)

  async function* read(): AsyncIterable<InputBatch> {
    let bytesRead = 0
    tuneV8()
    for await (const batch of reading.batches({ topologies, limits: limitsOf(flags) }, range)) {
      bytesRead += batch.bytes
      bar.show(bytesRead, 0)
      const timed = batch.pings.filter(({ submitted }) => submitted !== NO_TIME)
      yield {
        ...batch,
        times: timed.map(({ submitted }) => submitted),
        clients: timed.map(({ clientId }) => hashOfText(clientId)),
      }
    }
  }
  const notify = (notice: string): void => bar.say(notice)
  const taskThreads = TaskThreads.of({ count: flags.threads, recipe, notify })
  const job = {
    topologies,
    taskThreads,
    destinations,
    read,
    openReport,
    retentionDays: flags.retention,
    notify,
    onFolded: (done: number, total: number) => bar.showFolded(done, total),
    isFinal: range.covers.bind(range),
    covered({ losses }: Coverage): Coverage {
      const whole = coverageOf(reading.beginnings, [], losses)
      return { ...whole, cutAt: Math.max(whole.cutAt, range.start) }
    },
    latestRead: () => reading.latest,
  }
  const result = await runBatchJob(job).finally(() => taskThreads?.close())
  if (result.read === 0) bar.say(`There is no record in ${flags.topic}.`)
  return result
}

export async function replayCommand(flags: ReplayFlags): Promise<void> {
  if (flags.from !== undefined && flags.to !== undefined && flags.from > flags.to) {
    throw new UsageError('--from is after --to')
  }
  reportJob(await withProgressBar((bar) => withCluster(flags, (cluster) => replay(cluster, flags, bar))), flags)
}
