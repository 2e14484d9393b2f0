import { join } from 'node:path'
import { readToEnd } from '../../kafka-client/reader.js'
import type { Store } from '../../state/store.js'
import type { Lease } from './lease.js'
import { changelogOf, taskName } from './progress.js'
import { Replica, tasksFolder } from './replica.js'

/** In a task's store while it has only a part of its changelog, and so is no copy of any commit. */
export const PARTIAL_KEY = 'partial'

/** Opens a task's store and brings it up to the end of its changelog. The lease closes it. */
export async function restoreStore(lease: Lease): Promise<Store> {
  const { options, application } = lease.instance
  const task = taskName(lease.id)
  const changelog = changelogOf(application.names, lease.id)
  const replica = await Replica.open(join(tasksFolder(options.folder), task), {
    memoryPart: 1 / application.partitions,
  })
  try {
    const started = Date.now()
    const { ends, emptiedBecause } = await replica.resume(lease.cluster, application, [changelog])
    const [[{ offset: from }], [{ offset: to }]] = [replica.positions, ends]
    let restored = 0
    lease.restore = { done: 0, total: to - from }
    for await (const { records, next } of readToEnd(lease.cluster, replica.positions, { ends })) {
      await replica.apply((changes) => {
        for (const { key, value } of records) {
          if (value) changes.put(String(key), value)
          else changes.remove(String(key))
        }
        if (next === to) changes.remove(PARTIAL_KEY)
        else changes.put(PARTIAL_KEY, Buffer.from(String(to)))
        return { positions: [{ ...changelog, offset: next }], currentAt: next === to ? started : undefined }
      })
      restored += records.length
      lease.restore = { done: next - from, total: to - from }
    }
    const why = emptiedBecause ? `; its local state was dropped because ${emptiedBecause}` : ''
    if (to > 0)
      options.events.log('info', `${task} restored ${restored} changelog records${why}`, { task, restored, from, to })
  } catch (error) {
    await replica.close()
    throw error
  }
  lease.restore = undefined
  lease.replica = replica
  await lease.checkStore(replica)
  return replica.store
}
