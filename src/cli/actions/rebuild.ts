import { join } from 'node:path'
import type { Topology } from '../../api/topology.js'
import { isCompatible, type StateMetadata, storedMetadata } from '../../engine/metadata.js'
import { loadLibrary, run } from '../../run.js'
import {
  type Configuration,
  configurationIn,
  differences,
  topologySetting,
} from '../../runtime/common/configuration.js'
import type { ControlRecords } from '../../runtime/common/control.js'
import { DROPPING, type DropPlan } from '../../runtime/common/drop.js'
import { refuseUnfinishedRebuild } from '../../runtime/common/rebuild.js'
import { planDrop } from '../../runtime/embedded/drop.js'
import { readState, wasServed } from '../../runtime/embedded/read-state.js'
import { type RebuildJob, type RebuildResult, rebuild } from '../../runtime/embedded/rebuild/rebuild.js'
import { EmbeddedRuntime } from '../../runtime/embedded/runtime.js'
import { kafkaConfiguration } from '../../setup/configuration.js'
import { decodingThreadsOf, limitsOf, ownFilesOf, type TableOptions } from '../../setup/options.js'
import { loadTopologies } from '../../setup/topologies.js'
import { openDestinations } from '../../sinks/destination.js'
import { listInputs, readInputs } from '../../sources/files/read-inputs.js'
import { SPOOL_FOLDER } from '../../sources/spool/spool-folder.js'
import { type Log, Problems } from '../../tasks/problems.js'
import { PingmillError, UsageError } from '../../util/errors.js'
import { counted } from '../../util/text.js'
import { type ApplicationFlags, applicationFrom, withCluster } from '../kafka-connection.js'
import { type ProgressBar, withProgressBar } from '../progress-bar.js'
import { throwIfAny } from '../terminal.js'
import { tuneV8 } from '../tune-v8.js'

export interface RebuildFlags extends TableOptions, ApplicationFlags {
  readonly inputs: readonly string[]
  readonly state: string
  readonly out?: readonly string[]
  readonly s3Acl?: string
  readonly threads?: number
  readonly yes?: boolean
}

type Display = Pick<ProgressBar, 'say' | 'show' | 'showCount'>

/** What a rebuild is given, in either runtime. */
interface Start {
  readonly flags: RebuildFlags
  readonly job: RebuildJob
  readonly topologies: readonly Topology[]
  readonly configuration: Configuration
  readonly log: Log
}

/** Refuses what needs `--yes`, and drops the topology if its stored states cannot be read any more. */
async function makeWay(
  { flags, job: { topology }, topologies, configuration }: Start,
  { metadata, control }: { metadata: StateMetadata | undefined; control: ControlRecords },
  planDrop: () => Promise<DropPlan>,
): Promise<void> {
  const { name } = topology
  refuseUnfinishedRebuild(control, name)
  const changed = topologies.filter((given) =>
    metadata?.topologies.some((stored) => stored.name === given.name && !isCompatible(stored, given)),
  )
  const other = changed.find((each) => each !== topology)?.name
  if (other) {
    throw new PingmillError(
      `the stored states of ${other} do not fit its definition; give the flags of the last start, or run "pingmill drop ${other}" now and rebuild it later`,
    )
  }

  const last = configurationIn(control) ?? configuration
  const change = differences(last, configuration).find(
    (each) =>
      each.name !== topologySetting(name) && each.name in configuration && last[each.name]?.decides === 'tables',
  )
  if (change && !flags.yes) {
    const [was, is] = change.values
    throw new PingmillError(
      `${change.name} was ${was} at the last start, and is now ${is}, which may change other tables; give the flags of that start, or add --yes`,
    )
  }

  const isChanged = changed.includes(topology)
  if (isChanged && !flags.yes) {
    throw new PingmillError(
      `the stored states of ${name} do not fit its new definition; add --yes to drop them first. Windows that the input does not cover then keep only their files`,
    )
  }
  if (isChanged || control.all(DROPPING).has(name)) await (await planDrop()).carryOut()
}

async function rebuildEmbedded(start: Start): Promise<RebuildResult> {
  const { flags, job, log } = start
  const { folder, topology } = job
  const stored = await readState(folder, [], async ({ store, control }) => ({
    metadata: await storedMetadata(store),
    control,
  }))
  await makeWay(start, stored, () => planDrop(folder, topology.name))
  const problems = new Problems(log)
  const runtime = await EmbeddedRuntime.open({
    ...start,
    folder,
    problems,
    retentionDays: flags.retention,
    isService: wasServed(folder),
    rebuilding: topology.name,
  })
  return rebuild(runtime.held, job, problems).finally(() => runtime.close())
}

async function rebuildOnKafka(start: Start, display: Display): Promise<RebuildResult> {
  const { flags, job, log } = start
  const kafka = await import('../../runtime/kafka/tools/rebuild.js')
  const { name } = job.topology
  return withCluster(flags, async (cluster) => {
    await makeWay(start, await kafka.stoppedApplication(cluster, flags.appId), () =>
      kafka.planDrop(cluster, flags.appId, name),
    )
    const options = {
      ...start,
      ...applicationFrom(flags, (message) => log('warn', message)),
      folder: job.folder,
      limits: limitsOf(flags),
      retentionDays: flags.retention,
    }
    return kafka.withHeldApplication(cluster, name, options, ({ state, problems, readTopic }) => {
      async function* read(topologies: readonly Topology[]): ReturnType<RebuildJob['read']> {
        yield* job.read(topologies)
        let bytesRead = 0
        for await (const batch of readTopic(topologies)) {
          bytesRead += batch.bytes
          display.show(bytesRead, 0)
          yield batch
        }
      }
      return rebuild(state, { ...job, read }, problems)
    })
  })
}

export async function rebuildTopology(name: string, flags: RebuildFlags, display: Display): Promise<RebuildResult> {
  const { state: folder, brokers } = flags
  const threads = decodingThreadsOf(flags)
  const { topologies, configuration } = await loadTopologies(flags, loadLibrary)
  const topology = topologies.find((each) => each.name === name)
  if (!topology) {
    const known = topologies.map((each) => each.name).join(', ')
    throw new UsageError(
      `${JSON.stringify(name)} is not among the topologies ${known}; give it in --topology or --tables`,
    )
  }
  const spool = !brokers && wasServed(folder) ? [join(folder, SPOOL_FOLDER)] : []
  if (!brokers && spool.length + flags.inputs.length === 0)
    throw new UsageError(`${folder} has no spool; give the files of pings that it has read`)
  const inputs = await listInputs([...flags.inputs, ...spool], { exclude: ownFilesOf(flags) })
  const destinations = await openDestinations(flags.out ?? [], flags)
  const size = inputs.reduce((sum, input) => sum + input.size, 0)

  async function* read(projections: readonly Topology[]): ReturnType<RebuildJob['read']> {
    let bytesRead = 0
    for await (const batch of readInputs(inputs, { projections, limits: limitsOf(flags), threads })) {
      if (batch.problem?.losesData) throw new PingmillError(batch.problem.message)
      if (batch.problem) display.say(batch.problem.message)
      bytesRead += batch.bytesRead
      display.show(bytesRead, size)
      yield batch
    }
  }
  const start: Start = {
    flags,
    topologies,
    configuration: { ...configuration, ...kafkaConfiguration(flags) },
    job: {
      topology,
      topologies,
      folder,
      destinations,
      read,
      onProgress: (done, total, unit) => display.showCount(done, total, unit),
    },
    // The rest is said of any start, or is in the result.
    log: (level, message) => level === 'warn' && display.say(message),
  }
  return brokers ? rebuildOnKafka(start, display) : rebuildEmbedded(start)
}

export async function rebuildCommand(name: string, flags: RebuildFlags): Promise<void> {
  tuneV8()
  const { windows, notices, errors } = await withProgressBar((bar) => rebuildTopology(name, flags, bar))
  const span = windows.length > 0 ? `, ${[...new Set([windows[0], windows.at(-1)])].join(' to ')}` : ''
  const lines = [`Rebuilt ${counted(windows.length, 'window')} of ${name}${span}.`, ...notices]
  console.log(lines.join('\n'))
  // A service writes each window as it closes, where a job writes them all.
  const { out, brokers, state } = flags
  const written = out && !brokers && !wasServed(state) ? await run({ ...flags, out, inputs: [] }) : undefined
  console.log(written ? `Wrote the files to ${out?.join(' and ')}.` : 'The next run or serve writes the files.')
  throwIfAny([...errors, ...(written?.errors ?? [])])
}
