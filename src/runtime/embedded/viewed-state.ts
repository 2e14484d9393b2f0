import type { Topology } from '../../api/topology.js'
import { coverageOf } from '../../engine/coverage.js'
import { assertCompatible, leftOutOf, storedMetadata } from '../../engine/metadata.js'
import { isOpen, problemOfLoss } from '../../tasks/problems.js'
import { PingmillError } from '../../util/errors.js'
import { acknowledgedIn } from '../common/control.js'
import { DROPPING } from '../common/drop.js'
import type { Service } from '../common/service.js'
import { SHUFFLE_LOG_KEY } from './keys.js'
import type { StateSnapshot } from './read-state.js'

/** Refuses topologies that cannot read the state, and gives a sentence for each thing that a view of it lacks. */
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
  const lacks = leftOutOf(metadata, topologies).map(
    ({ name }) => `To query topology ${name} too, give its file as --topology.`,
  )
  const untilNext = 'until the next run or serve on this state'
  if (await store.get(SHUFFLE_LOG_KEY))
    lacks.push(`The tables lack pings that a run has read and not folded, ${untilNext}.`)
  for (const { name } of metadata?.topologies.filter(({ settings }) => settings === null) ?? [])
    lacks.push(`The tables of ${name} are only partly recomputed, ${untilNext}.`)
  return lacks
}

/** A snapshot as HTTP sees a service. It has no tasks, and takes no pings. */
export function viewedState({ progress, tables, store, control, client, wasServed }: StateSnapshot): Service {
  const { accepted, duplicates, ignored, rejected, beginning, added, losses } = progress
  // A job's windows are final by its latest ping, and a service's by its watermark.
  const watermark = wasServed ? progress.watermark : progress.latest
  return {
    tables,
    client,
    coverage: coverageOf([beginning], [added], losses),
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
