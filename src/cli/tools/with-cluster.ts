import { Cluster } from '../../kafka-client/cluster.js'
import { type ConnectionFlags, connectionFrom } from '../kafka-flags.js'

export async function withCluster<Result>(
  flags: ConnectionFlags,
  use: (cluster: Cluster) => Promise<Result>,
): Promise<Result> {
  const cluster = new Cluster(connectionFrom(flags))
  try {
    return await use(cluster)
  } finally {
    cluster.close()
  }
}
