import { SOURCES } from '../../../topologies/source.js'
import { LiveModel } from '../../apps/http/live-model.js'
import { Metrics } from '../../apps/http/metrics.js'
import type { ServerOptions } from '../../apps/http/server.js'
import { loadLibrary } from '../../run.js'
import { configurationIn, differences, topologySetting } from '../../runtime/common/configuration.js'
import { ControlFiles } from '../../runtime/embedded/control-files.js'
import { readState } from '../../runtime/embedded/read-state.js'
import { checkViewable, viewedState } from '../../runtime/embedded/viewed-state.js'
import type { TableOptions } from '../../setup/options.js'
import { loadTopologies } from '../../setup/topologies.js'
import { destinationToRead } from '../../sinks/destination.js'
import { profilesIn } from '../recommender/profiles.js'
import { nextSignal } from '../signals.js'
import { checkAccess, listen, openLog } from './listening.js'

interface ViewFlags
  extends Pick<TableOptions, 'amo' | 'app' | 'topology'>,
    Pick<ServerOptions, 'host' | 'port' | 'token'> {
  readonly state: string
  readonly out?: string
}

/** Each upload is read, and then refused. */
const UPLOAD_LIMITS = { maxBodySize: 1 << 20, uploadTimeout: 30 }

export async function viewCommand(flags: ViewFlags): Promise<void> {
  const options = { ...UPLOAD_LIMITS, ...flags }
  checkAccess(options)
  const log = openLog()
  const last = configurationIn(await ControlFiles.open(flags.state))
  const remembered = {
    source: SOURCES.find((source) => source === last?.['--source']?.value),
    app: last?.['--app']?.value,
    localeChannels: last?.['--locale-channels']?.value.split(','),
  }
  const { topologies: loaded, settings, configuration } = await loadTopologies({ ...remembered, ...flags }, loadLibrary)
  // A built-in topology that `--tables` left out would show as one that has counted nothing.
  const known = loaded.filter(({ name, builtIn }) => !builtIn || !last || topologySetting(name) in last)
  const destination = flags.out === undefined ? undefined : await destinationToRead(flags.out)

  await readState(flags.state, known, async (snapshot) => {
    const { topologies } = snapshot
    for (const lack of await checkViewable(snapshot, topologies)) log('warn', lack)
    const given = new Set(['--amo', ...topologies.map(({ name }) => topologySetting(name))])
    for (const { name, values } of differences(last ?? configuration, configuration)) {
      if (given.has(name)) log('warn', `${name} was ${values[0]} for the state, and is ${values[1]} for this view.`)
    }
    const service = viewedState(snapshot)
    // No week closes here, so a model that it trains stays in memory.
    const model = new LiveModel({
      destinations: destination ? [destination] : [],
      training: { allowed: settings.allowedAddons },
      profiles: () => profilesIn(service.tables),
      log,
    })
    const ended = nextSignal()
    const parts = { service, topologies, destination, model, metrics: new Metrics(), log }
    const server = await listen(parts, options)
    await ended
    await server.close()
    await model.stop()
  })
}
