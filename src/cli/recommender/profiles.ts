import { DEFAULT_SETTINGS } from '../../../topologies/index.js'
import { clientProfiles, topAddons } from '../../../topologies/top-addons.js'
import type { Topology } from '../../api/topology.js'
import type { Profile } from '../../apps/recommender/index.js'
import { normalId } from '../../decode/envelope.js'
import type { TableSource } from '../../engine/tables.js'
import { readState } from '../../runtime/embedded/read-state.js'
import { inspectStateFolder } from '../../state/state-folder.js'
import { PingmillError } from '../../util/errors.js'
import { type PlaceFlags, withCluster } from '../kafka-connection.js'

export interface ProfileFlags extends PlaceFlags {
  readonly registry?: string
  readonly registryToken?: string
}

type Reader<Result> = (profiles: AsyncIterable<Profile>) => Promise<Result>

/** Its states read the same under any settings, as those of churn do not. */
const profileTopologies = (): Topology[] => [topAddons(DEFAULT_SETTINGS)]

export async function* profilesIn(tables: TableSource): AsyncGenerator<Profile> {
  for await (const batch of tables.rows(clientProfiles, -Infinity, Infinity).batches()) {
    for (const { value } of batch) yield value
  }
}

async function readTopic<Result>(flags: ProfileFlags, read: Reader<Result>): Promise<Result> {
  const [{ currentValues }, { registryOf }, { TopicNames }] = await Promise.all([
    import('../../runtime/kafka/tools/read-table.js'),
    import('../../runtime/kafka/registry.js'),
    import('../../runtime/kafka/topics.js'),
  ])
  const registry = registryOf(flags)
  return withCluster(flags, (cluster) =>
    read(currentValues(cluster, new TopicNames(flags.appId), clientProfiles.name, registry)),
  )
}

/** Those of `--state`, or without it those of the topic. */
export function withProfiles<Result>(flags: ProfileFlags, read: Reader<Result>): Promise<Result> {
  if (flags.state === undefined) return readTopic(flags, read)
  return readState(flags.state, profileTopologies(), ({ tables }) => read(profilesIn(tables)))
}

export async function profileOfClient(state: string, clientId: string): Promise<Profile> {
  if (inspectStateFolder(state)?.transport === 'kafka') {
    throw new PingmillError(
      `the state in ${state} is one instance's share of a Kafka application; ask the service for /api/recommend?client=ID instead`,
    )
  }
  const report = await readState(state, profileTopologies(), ({ client }) => client(normalId(clientId) ?? ''))
  const profile = report?.tables[clientProfiles.name]?.[0]?.value
  if (profile) return profile as Profile
  const why = report?.deleted ? 'it asked to be deleted' : 'check the id, and that it has sent a main or an addons ping'
  throw new PingmillError(`the state in ${state} has no profile of client ${JSON.stringify(clientId)}; ${why}`)
}
