import { ALL_CLIENTS, METADATA_KEY } from '../../engine/keys.js'
import { metadataCodec, namesOf, storedMetadata, withoutTopology } from '../../engine/metadata.js'
import { keyFilter, type TopologyNames, tableRanges } from '../../engine/topology-keys.js'
import { claimStateFolder } from '../../state/state-folder.js'
import { type Change, Store } from '../../state/store.js'
import type { ControlRecords } from '../common/control.js'
import { DROPPING, type DropPlan, topologyToDrop } from '../common/drop.js'
import { endRebuild } from '../common/rebuild.js'
import { databaseFolder } from './keys.js'
import { readState } from './read-state.js'

async function* keysOf(store: Pick<Store, 'scanKeys'>, names: TopologyNames): AsyncIterable<string[]> {
  const isOwn = keyFilter(names)
  for (const range of [ALL_CLIENTS, ...tableRanges(names)]) {
    for await (const keys of store.scanKeys(range)) yield keys.filter(isOwn)
  }
}

/** Completes every drop that has begun. The store's owner calls it before any task reads the store. */
export async function finishDrops(store: Store, control: ControlRecords): Promise<void> {
  for (const [topology, names] of control.all<TopologyNames>(DROPPING)) {
    for await (const keys of keysOf(store, names)) {
      const removals = keys.map((key): Change => [key, null])
      if (removals.length > 0) await store.write(removals, { sync: false })
    }
    const metadata = await storedMetadata(store)
    if (metadata) await store.write([[METADATA_KEY, metadataCodec.encode(withoutTopology(metadata, topology))]])
    await endRebuild(control, topology)
    await control.put(DROPPING, topology, null)
  }
}

/** Changes nothing until the plan is carried out, which fails while the state is in use. */
export function planDrop(folder: string, topology: string): Promise<DropPlan> {
  return readState(folder, [], async ({ store: snapshot, control }) => {
    const names = topologyToDrop(control, (await storedMetadata(snapshot))?.topologies.map(namesOf) ?? [], topology)
    let records = 0
    for await (const keys of keysOf(snapshot, names)) records += keys.length
    return {
      ...names,
      records,
      topics: [],
      async carryOut(): Promise<void> {
        const store = await Store.open(databaseFolder(folder), { isBrief: true })
        try {
          claimStateFolder(folder, 'embedded')
          await control.put(DROPPING, topology, names)
          await finishDrops(store, control)
        } finally {
          await store.close()
        }
      },
    }
  })
}
