// Which pings of a rebuild's input count: those that would have, had the topology run from the start. The state's
// document ids tell, so a ping that it has not read yet, or has rejected, or a second copy, stays out.

import { DELETION_REQUEST } from '../../../api/ping.js'
import { dayOfMicros } from '../../../api/time.js'
import type { Topology } from '../../../api/topology.js'
import { clientsOf, type PingList, sortedByClient } from '../../../decode/by-client.js'
import type { DecodedPing } from '../../../decode/decoded-ping.js'
import { OTHER_KINDS } from '../../../decode/routing.js'
import { type Deduplicator, DUPLICATE_SPAN, deduplicatorsFor, forgottenBefore } from '../../../engine/dedupe.js'
import { NEVER } from '../../../engine/expiry.js'
import type { TopologyMetadata } from '../../../engine/metadata.js'
import { groupBy } from '../../../util/group-by.js'
import { hashOfText } from '../../../util/text.js'
import type { HeldState } from '../../common/rebuild.js'
import { EMPTY_BATCH, type InputBatch } from '../runtime.js'

/** Has the pings that a topology reads decoded and their ids kept, and folds none. */
function onlooker({ name, reads, period, per, builtIn }: Topology): Topology {
  return {
    name,
    reads,
    period,
    per,
    builtIn,
    fields: {},
    windows: () => [],
    state: 'null',
    fold: () => null,
    tables: [],
  }
}

export class CountedPings {
  /** What to decode the input for, and fold it with: the topology, and then onlookers for every other kind of ping. */
  readonly topologies: readonly Topology[]
  readonly #state: HeldState
  /** For each of `topologies`, the last day on which the state may have ignored the kinds that it reads. */
  readonly #ignoredThrough: readonly number[]

  /** `stored` has the entries of every fold task. */
  constructor(state: HeldState, topology: Topology, all: readonly Topology[], stored: readonly TopologyMetadata[]) {
    const others = all.filter((other) => other !== topology)
    const added = new Map(Object.entries(state.coverage.added))
    this.#state = state
    // The state also keeps the ids of pings that only a dropped topology read.
    const rest = { ...topology, name: OTHER_KINDS, reads: [{ type: OTHER_KINDS }] }
    this.topologies = [topology, ...[...others, rest].map(onlooker)]
    const ignoredThrough = ({ name }: Topology): number => {
      const widened = stored.flatMap((entry) => (entry.name === name ? (entry.widenedAt ?? []) : []))
      return dayOfMicros(Math.max(added.get(name) ?? NEVER, ...widened))
    }
    this.#ignoredThrough = [
      added.has(topology.name) ? Number.POSITIVE_INFINITY : ignoredThrough(topology),
      ...others.map(ignoredThrough),
    ]
  }

  async among(list: PingList): Promise<InputBatch> {
    const clients = groupBy(clientsOf(sortedByClient([list])), ([{ clientId }]) => this.#state.foldOf(clientId))
    const pings: DecodedPing[] = []
    for (const [{ store }, own] of clients) {
      for (const [at, known] of (await deduplicatorsFor(store, own)).entries())
        for (const ping of own[at]) if (this.#counts(ping, known)) pings.push(ping)
    }
    const timed = pings.filter(({ type }) => type !== DELETION_REQUEST)
    return {
      ...EMPTY_BATCH,
      pings,
      times: timed.map(({ submitted }) => submitted),
      clients: timed.map(({ clientId }) => hashOfText(clientId)),
    }
  }

  #counts(ping: DecodedPing, known: Deduplicator): boolean {
    if (known.client.deleted) return false
    if (ping.type === DELETION_REQUEST) return true
    const copies = known.timesOf(ping.documentId).filter((time) => Math.abs(time - ping.submitted) <= DUPLICATE_SPAN)
    if (copies.length > 0) return copies.includes(ping.submitted)
    return this.#mayBeForgotten(ping) ? ping.type !== OTHER_KINDS : ping.isReadBy(0) && this.#wasIgnored(ping)
  }

  #mayBeForgotten({ submitted }: DecodedPing): boolean {
    const { seal, coverage } = this.#state
    const day = dayOfMicros(submitted)
    if (!coverage.isUnrecorded && submitted < coverage.days[0]?.first) return false
    return (
      submitted < forgottenBefore(seal) || seal.reopening.lateDays.some(({ from, until }) => from <= day && day < until)
    )
  }

  #wasIgnored(ping: DecodedPing): boolean {
    const day = dayOfMicros(ping.submitted)
    return this.#ignoredThrough.every((last, reader) => day <= last || !ping.isReadBy(reader))
  }
}
