import type { Window } from '../api/period.js'
import type { Topology } from '../api/topology.js'
import { causeOf } from '../util/errors.js'
import { Deltas } from './deltas.js'

/** A mistake in a topology's own code. What it was folding is left out of that topology, and of no other. */
export interface TopologyFault {
  readonly topology: string
  readonly clientId: string
  readonly documentId: string | undefined
  readonly cause: string
}

const FAULTS_KEPT = 10

export function describeFault({ topology, clientId, documentId, cause }: TopologyFault): string {
  const ping = documentId === undefined ? '' : `document ${JSON.stringify(documentId)} of `
  return `topology ${topology} failed on ${ping}client ${JSON.stringify(clientId)}: ${JSON.stringify(cause).slice(1, -1)}`
}

/** What one step of a fold task did, beside its changes and records. */
export class FoldOutcome {
  accepted = 0
  duplicates = 0
  /** Pings of clients that have asked for deletion. */
  ignored = 0
  readonly deltas = new Deltas()
  /** The windows that accepted pings fell in, by topology. The last is the roll-up's frontier. */
  readonly touched = new Map<string, Set<Window>>()
  faultCount = 0
  /** The first few. */
  readonly faults: TopologyFault[] = []

  touch(topology: Topology, window: Window): void {
    const windows = this.touched.get(topology.name)
    if (windows) windows.add(window)
    else this.touched.set(topology.name, new Set([window]))
  }

  fault(topology: Topology, clientId: string, documentId: string | undefined, error: unknown): void {
    if (this.faultCount++ >= FAULTS_KEPT) return
    this.faults.push({ topology: topology.name, clientId, documentId, cause: causeOf(error) })
  }
}
