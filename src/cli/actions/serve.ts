import type { Topology } from '../../api/topology.js'
import { dropOutdated } from '../../apps/dashboard/former-summaries.js'
import { LiveModel } from '../../apps/http/live-model.js'
import { Metrics } from '../../apps/http/metrics.js'
import type { ServerOptions } from '../../apps/http/server.js'
import type { TrainOptions } from '../../apps/recommender/index.js'
import { loadLibrary } from '../../run.js'
import type { Configuration } from '../../runtime/common/configuration.js'
import { retentionInWords } from '../../runtime/common/retention.js'
import type { Service, ServiceEvents } from '../../runtime/common/service.js'
import { fileSetting, kafkaConfiguration, outputConfiguration, setting } from '../../setup/configuration.js'
import { limitsOf, type TableOptions } from '../../setup/options.js'
import { loadTopologies } from '../../setup/topologies.js'
import { type Destination, openDestinations } from '../../sinks/destination.js'
import { TaskThreads } from '../../tasks/task-threads.js'
import { type ApplicationFlags, applicationFrom } from '../kafka-connection.js'
import { readExclusions } from '../recommender/exclusions.js'
import { profilesIn } from '../recommender/profiles.js'
import { exitCodeOf, nextSignal } from '../signals.js'
import { tuneV8 } from '../tune-v8.js'
import { checkAccess, listen, openLog } from './listening.js'

export interface ServeFlags
  extends TableOptions,
    ApplicationFlags,
    ServerOptions,
    Pick<TrainOptions, 'minClients' | 'method'> {
  readonly state: string
  /** These three are in seconds. */
  readonly grace: number
  readonly sessionTimeout: number
  readonly idleAfter: number
  readonly threads?: number
  readonly untilCaughtUp?: boolean
  readonly exclude?: string
  readonly train: boolean
  readonly out: readonly string[]
  readonly s3Acl?: string
}

interface ServiceParts {
  readonly topologies: readonly Topology[]
  readonly taskThreads: TaskThreads | undefined
  readonly destinations: readonly Destination[]
  readonly configuration: Configuration
  readonly events: ServiceEvents
}

/** Chooses the runtime. Nothing else in `serve` knows which it is. */
async function openService(flags: ServeFlags, parts: ServiceParts): Promise<Service> {
  const options = {
    ...parts,
    folder: flags.state,
    threads: flags.threads,
    limits: limitsOf(flags),
    retentionDays: flags.retention,
    historyDays: flags.history,
    graceSeconds: flags.grace,
    untilCaughtUp: flags.untilCaughtUp,
  }
  if (flags.brokers) {
    const { KafkaService } = await import('../../runtime/kafka/service.js')
    const warn = (message: string): void => parts.events.log('warn', message)
    return KafkaService.start({
      ...options,
      ...applicationFrom(flags, warn),
      sessionTimeoutSeconds: flags.sessionTimeout,
      idleAfterSeconds: flags.idleAfter,
    })
  }
  return (await import('../../runtime/embedded/service.js')).EmbeddedService.open(options)
}

/** Beside those of the tables, every flag but those that say where an instance listens and how it reaches Kafka. */
export function serviceConfiguration(flags: ServeFlags, exclude: unknown): Configuration {
  const { brokers, idleAfter, retention, history } = flags
  const whileLive = {
    '--no-train': setting('nothing', flags.train ? undefined : 'given'),
    '--country-header': setting('nothing', flags.countryHeader),
    '--max-body-size': setting('nothing', flags.maxBodySize),
    '--upload-timeout': setting('nothing', `${flags.uploadTimeout}s`),
    ...(brokers && { '--idle-after': setting('nothing', `${idleAfter}s`) }),
  }
  return {
    ...outputConfiguration(flags),
    '--grace': setting('files', `${flags.grace}s`),
    '--min-clients': setting('files', flags.minClients),
    '--method': setting('files', flags.method),
    '--exclude': fileSetting('files', flags.exclude, exclude),
    ...kafkaConfiguration(flags),
    // A job trains nothing, and waits for no input.
    ...(!flags.untilCaughtUp && whileLive),
    ...(retention !== undefined && { '--retention': setting('nothing', retentionInWords(retention)) }),
    ...(history !== undefined && { '--history': setting('nothing', retentionInWords(history)) }),
  }
}

export async function serveCommand(flags: ServeFlags): Promise<void> {
  checkAccess(flags)
  const log = openLog()
  const { topologies, settings, notices, recipe, configuration: ofTables } = await loadTopologies(flags, loadLibrary)
  for (const notice of notices) log('info', notice)
  const { minClients, method } = flags
  const exclude = await readExclusions(flags.exclude, (notice) => log('warn', notice))
  const training = { allowed: settings.allowedAddons, exclude, minClients, method }
  const destinations = await openDestinations(flags.out, flags)
  const configuration = { ...ofTables, ...serviceConfiguration(flags, exclude && [...exclude].sort()) }
  const taskThreads = TaskThreads.of({ count: flags.threads, recipe, notify: (notice) => log('warn', notice) })
  const metrics = new Metrics()
  const trains = flags.train && !flags.untilCaughtUp

  const events: ServiceEvents = {
    log,
    committed: (seconds) => metrics.committed(seconds),
    sealing: async () => {
      const { store, tables } = (await opening).service
      if (store) await dropOutdated(store, tables, topologies)
    },
    windowWritten: (output, closedAt) => {
      metrics.windowWritten(output)
      if (output === 'locale')
        opening.then(
          ({ model }) => model.weekClosed(closedAt),
          () => {},
        )
    },
  }
  // A promise, since the service may tell of its work before the things that read from it are open.
  const opening = openService(flags, { topologies, taskThreads, destinations, configuration, events }).then(
    (service) => ({
      service,
      model: new LiveModel({
        destinations,
        training,
        log,
        profiles: trains ? () => profilesIn(service.tables) : undefined,
      }),
    }),
  )
  const { service, model } = await opening
  const ended = Promise.race([nextSignal(), service.stopped.catch(() => {})])

  try {
    const parts = { service, topologies, destination: destinations[0], model, metrics, log }
    const server = await listen(parts, flags)
    tuneV8()
    const signal = await ended
    log('info', 'stopping', { signal })
    if (signal && flags.untilCaughtUp) process.exitCode = exitCodeOf(signal)
    await server.close()
  } finally {
    await model.stop()
    await service.stop().finally(() => taskThreads?.close())
  }
  await service.stopped
  log('info', 'stopped')
}
