// Each commit's progress names the last record that the task has written to every other partition, by producer epoch and
// sequence number. The partitions' leaders name theirs in the same way, so the two can be compared without any clock.

import type { ProducerState } from '../../kafka-client/open-transactions.js'
import { nameOf } from '../../kafka-client/partitions.js'
import { SEQUENCES } from '../../kafka-client/producer.js'
import type { Write } from '../../kafka-client/transactions.js'

export interface Footprint {
  readonly producerId: string
  /** Those of the commit itself are the latest. */
  readonly writes: readonly (Write & { readonly isLatest: boolean })[]
}

export type Outcome = 'commit' | 'abort'

/** What the leaders know of the task's producer, by the name of the partition. */
export type ProducerStates = ReadonlyMap<string, ProducerState>

export function nextFootprint(before: Footprint | null, producerId: bigint, latest: readonly Write[]): Footprint {
  const earlier = before?.producerId === String(producerId) ? before.writes : []
  const writes = new Map(earlier.map((write) => [nameOf(write), { ...write, isLatest: false }]))
  for (const write of latest) writes.set(nameOf(write), { ...write, isLatest: true })
  return { producerId: String(producerId), writes: [...writes.values()] }
}

/** Negative if the partition has not come as far as the write, and positive if it has gone on. */
function compare(state: Write, write: Write): number {
  if (state.producerEpoch !== write.producerEpoch) return state.producerEpoch - write.producerEpoch
  const ahead = (state.lastSequence - write.lastSequence + SEQUENCES) % SEQUENCES
  return ahead < SEQUENCES / 2 ? ahead : -1
}

/** How a transaction ended that hangs anywhere but in the progress topic. `committed` is of the last committed progress. */
export function outcomeByProgress(hanging: ProducerState, committed: Footprint): Outcome {
  const write = committed.writes.find((other) => nameOf(other) === nameOf(hanging))
  return committed.producerId === String(hanging.producerId) && write && compare(hanging, write) === 0
    ? 'commit'
    : 'abort'
}

/**
 * How to end a transaction whose progress record hangs, by what became of its other records. Only a fence or a timeout
 * aborts, and its marker has a later epoch. One that is whole and marked nowhere may be committed, however it ended.
 */
export function outcomeByWrites(pending: Footprint, states: ProducerStates): Outcome | undefined {
  const found = pending.writes
    .filter(({ isLatest }) => isLatest)
    .map((write) => {
      const state = states.get(nameOf(write))
      if (!state) return 'forgotten'
      if (compare(state, write) !== 0) return 'aborted or partial'
      return state.firstOffset === undefined ? 'committed' : 'whole'
    })
  if (found.includes('committed')) return 'commit'
  if (found.includes('aborted or partial')) return 'abort'
  return found.includes('forgotten') ? undefined : 'commit'
}

/** The committed writes that their partitions no longer hold. A leader that has forgotten the producer proves nothing. */
export function lostWrites(committed: Footprint, states: ProducerStates): Write[] {
  return committed.writes.filter((write) => {
    const state = states.get(nameOf(write))
    return state && String(state.producerId) === committed.producerId && compare(state, write) < 0
  })
}
