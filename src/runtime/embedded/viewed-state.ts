import type { Topology } from '../../api/topology.js'
import { assertCompatible, leftOutOf, storedMetadata } from '../../engine/metadata.js'
import { isOpen, problemOfLoss } from '../../tasks/problems.js'
import { PingmillError } from '../../util/errors.js'
import { acknowledgedIn } from '../common/control.js'
import { DROPPING } from '../common/drop.js'
import type { Service } from '../common/service.js'
import type { StateSnapshot } from './read-state.js'

/** Refuses topologies that cannot read the state, and names those of the state that are not among them. */
export async function checkViewable(
  { store, control }: StateSnapshot,
  topologies: readonly Topology[],
): Promise<string[]> {
  const metadata = await storedMetadata(store)
  for (const topology of topologies) {
    const { name } = topology
    const entry = metadata?.topologies.find((each) => each.name === name)
    if (entry && !control.all(DROPPING).has(name)) assertCompatible(entry, topology)
    else if (!topology.builtIn) throw new PingmillError(`the state holds no topology ${name}; leave its --topology out`)
  }
  return leftOutOf(metadata, topologies).map(({ name }) => name)
}

/** A snapshot as HTTP sees a service. It has no tasks, and takes no pings. */
export function viewedState({ progress, tables, store, control, client, wasServed }: StateSnapshot): Service {
  const { accepted, duplicates, ignored, rejected, losses } = progress
  // A job's windows are final by its latest ping, and a service's by its watermark.
  const watermark = wasServed ? progress.watermark : progress.latest
  return {
    tables,
    client,
    submit: () => Promise.reject(new PingmillError('pingmill view takes no pings')),
    now: () => Date.now() * 1000,
    status: async () => ({
      ready: true,
      tally: { accepted, duplicates, ignored, rejected },
      watermark: Number.isFinite(watermark) ? watermark : null,
      heldBackBy: null,
      lagRecords: 0,
      lagSeconds: 0,
      restore: null,
      stateBytes: store.sizeInBytes(),
      problems: losses.map(problemOfLoss).filter((problem) => isOpen(problem, acknowledgedIn(control))),
      losses,
    }),
    recentDeadLetters: async () => [],
    stopped: Promise.resolve(),
    stop: async () => {},
  }
}
