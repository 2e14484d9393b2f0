import { dropOutdated } from '../../apps/dashboard/former-summaries.js'
import { LiveModel } from '../../apps/http/live-model.js'
import { Metrics } from '../../apps/http/metrics.js'
import type { ServerOptions } from '../../apps/http/server.js'
import type { TrainOptions } from '../../apps/recommender/index.js'
import { loadLibrary } from '../../run.js'
import type { Configuration } from '../../runtime/common/configuration.js'
import { retentionInWords } from '../../runtime/common/retention.js'
import type { ServiceEvents } from '../../runtime/common/service.js'
import { fileSetting, kafkaConfiguration, outputConfiguration, setting } from '../../setup/configuration.js'
import { loadTopologies } from '../../setup/topologies.js'
import { openDestinations } from '../../sinks/destination.js'
import { TaskThreads } from '../../tasks/task-threads.js'
import { readExclusions } from '../recommender/exclusions.js'
import { profilesIn } from '../recommender/profiles.js'
import { exitCodeOf, nextSignal } from '../signals.js'
import { tuneV8 } from '../tune-v8.js'
import { checkAccess, openLog } from './listening.js'
import { openService, type ServiceFlags } from './open-service.js'

export interface ServeFlags extends ServiceFlags, ServerOptions, Pick<TrainOptions, 'minClients' | 'method'> {
  readonly exclude?: string
  readonly train: boolean
  readonly out: readonly string[]
  readonly s3Acl?: string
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
    // Loaded last, so that the service works meanwhile.
    const { startServer } = await import('../../apps/http/server.js')
    const server = await startServer(parts, flags)
    tuneV8()
    log('info', 'listening', { url: server.url })
    console.log(`The dashboard is at ${server.url}/`)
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
