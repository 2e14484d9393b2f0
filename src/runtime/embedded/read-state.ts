import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Topology } from '../../api/topology.js'
import { storedMetadata, storedRivalOf } from '../../engine/metadata.js'
import { type ClientReport, reportOnClient } from '../../engine/stored-client.js'
import { SPOOL_FOLDER } from '../../sources/spool/spool-folder.js'
import { inspectStateFolder } from '../../state/state-folder.js'
import { Store } from '../../state/store.js'
import { TableView } from '../../tasks/table-view.js'
import { PingmillError } from '../../util/errors.js'
import type { ControlRecords } from '../common/control.js'
import { refuseUnfinishedRebuild } from '../common/rebuild.js'
import { ControlFiles } from './control-files.js'
import { databaseFolder, type Progress, progressIn } from './keys.js'

export interface StateSnapshot {
  /** Those that were given, but for a built-in one whose name a user's has in this state. */
  readonly topologies: readonly Topology[]
  readonly progress: Progress
  readonly tables: TableView
  readonly wasServed: boolean
  /** Read-only. */
  readonly store: Store
  readonly control: ControlRecords
  client(clientId: string): Promise<ClientReport | undefined>
}

/** Whether a service has used the state, and not only jobs. */
export const wasServed = (folder: string): boolean => existsSync(join(folder, SPOOL_FOLDER))

/** Lets `read` look at an embedded state as it stands now, even while another process is writing to it. */
export async function readState<Result>(
  folder: string,
  given: readonly Topology[],
  read: (snapshot: StateSnapshot) => Promise<Result>,
): Promise<Result> {
  const transport = inspectStateFolder(folder)?.transport
  if (!transport)
    throw new PingmillError(`${folder} holds no state; make one with pingmill run INPUT --out DIR --state ${folder}`)
  if (transport === 'kafka')
    throw new PingmillError(
      `the state in ${folder} is one instance's share of a Kafka application; give --brokers instead`,
    )
  const store = await Store.open(databaseFolder(folder), { readOnly: true })
  try {
    const [progress, control] = [await progressIn(store), await ControlFiles.open(folder)]
    // A caller that gives no topology reads no table.
    if (given.length > 0) refuseUnfinishedRebuild(control)
    const metadata = await storedMetadata(store)
    const topologies = given.filter((topology) => !storedRivalOf(topology, metadata))
    return await read({
      topologies,
      store,
      wasServed: wasServed(folder),
      progress,
      control,
      tables: new TableView(store, topologies, 'state', () => progress),
      client: (clientId) => reportOnClient(store, topologies, clientId),
    })
  } finally {
    await store.close()
  }
}
