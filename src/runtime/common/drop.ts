import type { TopologyNames } from '../../engine/topology-keys.js'
import { PingmillError } from '../../util/errors.js'
import type { ControlRecords } from './control.js'

/** The kind of control record that holds a topology's names from before its first key is removed until after its last. */
export const DROPPING = 'dropping'

/** What dropping a topology removes. */
export interface DropPlan extends TopologyNames {
  /** Its states, sums and rows. In a changelog, earlier versions of them count too. */
  readonly records: number
  readonly topics: readonly string[]
  /** If it is cut short, it can be planned and carried out again. */
  carryOut(): Promise<void>
}

export function topologyToDrop(control: ControlRecords, held: readonly TopologyNames[], name: string): TopologyNames {
  const found = control.all<TopologyNames>(DROPPING).get(name) ?? held.find(({ topology }) => topology === name)
  if (found) return found
  const others = held.map(({ topology }) => topology).join(', ') || 'none'
  throw new PingmillError(`the state holds no topology ${JSON.stringify(name)}; it has ${others}`)
}
