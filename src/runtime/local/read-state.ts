import type { Topology } from '../../api/topology.js'
import { type ClientReport, reportOnClient } from '../../engine/stored-client.js'
import type { TableSource } from '../../engine/table-source.js'
import { inspectStateFolder } from '../../state/state-folder.js'
import { Store } from '../../state/store.js'
import { PingmillError } from '../../util/errors.js'
import { databaseFolder, PROGRESS_KEY } from './layout.js'
import { NO_PROGRESS, type Progress, progressCodec } from './progress.js'
import { StoredTables } from './stored-tables.js'

export interface StateSnapshot {
  readonly progress: Progress
  readonly tables: TableSource
  client(clientId: string): Promise<ClientReport | undefined>
}

/** Lets `read` look at an embedded state as it stands now, even while another process is writing to it. */
export async function readState<Result>(
  folder: string,
  topologies: readonly Topology[],
  read: (snapshot: StateSnapshot) => Promise<Result>,
): Promise<Result> {
  const transport = inspectStateFolder(folder)
  if (!transport)
    throw new PingmillError(`${folder} holds no state; make one with pingmill run INPUT --out DIR --state ${folder}`)
  if (transport === 'kafka')
    throw new PingmillError(
      `the state in ${folder} is one instance's share of a Kafka application; give --brokers instead`,
    )
  const store = await Store.open(databaseFolder(folder), { readOnly: true })
  try {
    const progress = await store.get(PROGRESS_KEY)
    return await read({
      progress: progress ? progressCodec.decode(progress) : NO_PROGRESS,
      tables: new StoredTables(store, topologies),
      client: (clientId) => reportOnClient(store, topologies, clientId),
    })
  } finally {
    await store.close()
  }
}
