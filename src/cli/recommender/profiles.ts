import { builtInTopologies } from '../../../topologies/index.js'
import { clientProfiles } from '../../../topologies/top-addons.js'
import { readState } from '../../embedded/read-state.js'
import type { TableSource } from '../../engine/table-source.js'
import { PingmillError, UsageError } from '../../errors.js'
import { normalId } from '../../ping/identifier.js'
import type { Profile } from '../../recommender/index.js'
import { type ConnectionFlags, connectionFrom } from '../kafka-flags.js'

export interface ProfileFlags extends ConnectionFlags {
  readonly state?: string
  readonly appId: string
  readonly registry?: string
}

type Reader<Result> = (profiles: AsyncIterable<Profile>) => Promise<Result>

export async function* profilesIn(tables: TableSource): AsyncGenerator<Profile> {
  for await (const batch of tables.rows(clientProfiles, -Infinity, Infinity).batches()) {
    for (const { value } of batch) yield value
  }
}

async function readTopic<Result>(flags: ProfileFlags, read: Reader<Result>): Promise<Result> {
  const [{ Cluster }, { currentValues }, { Registry }, { TopicNames }] = await Promise.all([
    import('../../kafka/client/cluster.js'),
    import('../../kafka/current-values.js'),
    import('../../kafka/registry.js'),
    import('../../kafka/topic-names.js'),
  ])
  const cluster = new Cluster(connectionFrom(flags))
  const registry = flags.registry ? new Registry(flags.registry) : undefined
  try {
    return await read(currentValues(cluster, new TopicNames(flags.appId), clientProfiles.name, registry))
  } finally {
    cluster.close()
  }
}

/** With both flags the topic is read, as the state of a Kafka instance holds only its share of the clients. */
export function profileSource(flags: ProfileFlags): <Result>(read: Reader<Result>) => Promise<Result> {
  const { brokers, state } = flags
  if (brokers) return (read) => readTopic(flags, read)
  if (state) return (read) => readState(state, builtInTopologies(), ({ tables }) => read(profilesIn(tables)))
  throw new UsageError('say where the profiles are: the --state folder of run or serve, or --brokers')
}

export async function profileOfClient(state: string, clientId: string): Promise<Profile> {
  const report = await readState(state, builtInTopologies(), ({ client }) => client(normalId(clientId) ?? ''))
  const profile = report?.tables[clientProfiles.name]?.[0]?.value
  if (profile) return profile as Profile
  const why = report?.deleted ? 'it asked to be deleted' : 'check the id, and that it has sent a main ping'
  throw new PingmillError(`the state in ${state} has no profile of client ${JSON.stringify(clientId)}; ${why}`)
}
