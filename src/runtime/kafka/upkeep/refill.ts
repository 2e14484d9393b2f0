import type { Table } from '../../../api/table.js'
import { type Republication, republications } from '../../../engine/republish.js'
import { readToEnd } from '../../../kafka-client/reader.js'
import type { StoreReader } from '../../../state/store.js'
import { Task, type Transaction } from '../../../tasks/task.js'
import { causeOf, PingmillError } from '../../../util/errors.js'
import type { Lease } from '../lease.js'
import { reachIn, SINK, withReach } from '../progress.js'

const FETCH_BYTES = 256 << 10
/** Each is about 256 KiB of the store. A commit takes several requests, whatever its size. */
const BATCHES_IN_A_COMMIT = 16

interface RefillInput {
  readonly table: Table
  readonly batches: readonly Republication[]
}

/** Publishes rows again, and changes no state. */
class RefillTask extends Task<RefillInput, void> {
  async process({ table, batches }: RefillInput, transaction: Transaction): Promise<void> {
    try {
      for (const republish of batches) republish(transaction)
    } catch (cause) {
      throw new PingmillError(`the topic of table ${table.name} cannot be filled again: ${causeOf(cause)}`, { cause })
    }
  }
}

/** A topic that lost its tail, or came from a backup, may hold rows that the state has since lost, such as a deleted client's. */
async function tombstoneAll(lease: Lease, table: Table): Promise<void> {
  const { board, tableTopics } = lease.instance
  const task = lease.id.partition
  const reading = { uncommitted: true, maxBytes: FETCH_BYTES }
  for await (const { partition, records } of readToEnd(lease.cluster, tableTopics.partitionsOf(table, task), reading)) {
    const keys = new Map(records.flatMap(({ key, value }) => (key && value ? [[key.toString('latin1'), key]] : [])))
    const tombstones = [...keys.values()]
      .filter((key) => tableTopics.taskOf(table, key, partition) === task)
      .map((key) => tableTopics.tombstoneOf(table, key, partition, board.of(SINK)))
    if (tombstones.length > 0) await lease.step(() => lease.commit(tombstones, {}))
  }
}

/**
 * Puts the task's rows in each of its tables' topics that has a new generation. The task takes no input meanwhile,
 * so its store stands still. A refill that is cut short starts again.
 */
export async function refillTables(lease: Lease, store: StoreReader): Promise<void> {
  const { topologies, application, topics } = lease.instance
  const kind = lease.id.stage === 'fold' ? 'client' : 'group'
  for (const topology of topologies) {
    for (const table of topology.tables) {
      const topic = application.names.table(table.name)
      const generation = topics.generationOf(topic)
      if (table.kind !== kind || reachIn(lease.progress, topic).generation === generation) continue
      lease.written.forget(topic)
      await tombstoneAll(lease, table)
      const task = new RefillTask(lease.instance, lease.checkpoint, 'running')
      const batches: Republication[] = []
      const publish = (): Promise<void> => lease.process(task, { table, batches: batches.splice(0) }, () => ({}))
      for await (const batch of republications(store, topology, table)) {
        if (batches.push(batch) >= (lease.memory.commitSize.isBounded ? 1 : BATCHES_IN_A_COMMIT)) await publish()
      }
      if (batches.length > 0) await publish()
      const reached = withReach(lease.progress.topics, { topic, generation, offset: lease.written.endIn(topic) })
      await lease.step(() => lease.commit([], { topics: reached }))
    }
  }
}
