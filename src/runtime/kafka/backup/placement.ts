// Which task of an application holds a key. Only the metadata is asked, so no topology need be loaded.

import { parseClientKey } from '../../../engine/keys.js'
import { type Shape, type StateMetadata, shapeIn, type TopologyMetadata } from '../../../engine/metadata.js'
import { partitionOfText } from '../blocks.js'
import { type TaskId, tasksOf } from '../progress.js'

export type GroupShape = Required<Shape['tables'][number]>

const SEPARATOR = '\u0000'

export function groupShapesOf(topology: TopologyMetadata): GroupShape[] {
  return shapeIn(topology).tables.filter((table): table is GroupShape => table.by !== undefined)
}

/** Gives no task for a key that only an embedded state or a mirror has. */
export function placementFor({ topologies }: StateMetadata, partitions: number): (key: string) => readonly TaskId[] {
  const tables = new Map(topologies.flatMap(groupShapesOf).map((table) => [table.name, table]))
  const [folds, rollUps] = [tasksOf('fold', partitions), tasksOf('roll-up', partitions)]
  return (key) => {
    const kind = key[1] === SEPARATOR ? key[0] : undefined
    if (kind === undefined || kind === 'r') return []
    if (kind === 'c') return [folds[partitionOfText(parseClientKey(key).clientId, partitions)]]
    if (kind === 'f') return rollUps
    // The parts stay escaped, as they are in the id of a delta.
    const [, name, ...rest] = key.split(SEPARATOR)
    const table = tables.get(name)
    if (!table) return []
    const first = kind === 't' && table.carried ? 0 : 1
    return [rollUps[partitionOfText(rest.slice(first, first + table.by.length).join(SEPARATOR), partitions)]]
  }
}
