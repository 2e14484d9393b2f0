// An application at one moment, in a form that is neither runtime's. Each runtime can give one, and can start from one.

import type { Window } from '../../api/period.js'
import type { StateMetadata } from '../../engine/metadata.js'
import type { Parcel } from '../../engine/parcels.js'
import type { Sealing } from '../../engine/reopening.js'
import type { InputTime } from '../../engine/watermark.js'
import type { WindowRecord } from '../../sinks/ledger.js'
import type { Entry } from '../../state/store.js'
import type { Checkpoint } from '../../tasks/task.js'
import { PingmillError } from '../../util/errors.js'
import { ACKNOWLEDGED, type ControlRecords, SETTINGS } from './control.js'
import { DROPPING } from './drop.js'
import { refuseUnfinishedRebuild } from './rebuild.js'

/** How far a topic of pings had been read. */
export interface TopicPlace {
  readonly topic: string
  /** The topic's id. Brokers before Kafka 2.8 keep none. */
  readonly id?: string | undefined
  readonly partitions: readonly (InputTime & { readonly offset: number; readonly leaderEpoch: number | null })[]
}

interface ControlRecord {
  readonly kind: string
  readonly name: string
  readonly value: unknown
}

/** All of a snapshot that does not grow with its clients. */
export interface SnapshotHead {
  /** Milliseconds since 1970. */
  readonly takenAt: number
  /** A snapshot from Kafka lacks the rows of client tables and the versions of windows, since only mirrors hold those. */
  readonly origin: 'job' | 'service' | 'kafka'
  /** The checkpoints of all tasks, as one. */
  readonly checkpoint: Checkpoint & Sealing
  /** An embedded state makes its windows' versions from this count. */
  readonly commits: number
  readonly metadata: StateMetadata
  /** By topology, the windows that have had data. Some may be sealed. */
  readonly windows: Readonly<Record<string, readonly Window[]>>
  readonly ledger: readonly WindowRecord[]
  readonly control: readonly ControlRecord[]
  readonly input?: TopicPlace
}

export interface Snapshot {
  readonly head: SnapshotHead
  /** The keys of engine/keys.ts, as one store would hold them. An embedded state adds the keys that only it has. */
  readonly entries: AsyncIterable<readonly Entry[]>
  readonly parcels: AsyncIterable<Parcel>
  /** Whole lines that a spool held unread, under the names of their files. */
  readonly uploads: AsyncIterable<readonly Entry[]>
}

/** A snapshot that has been stored, and so can be told from any other. */
export interface Backup extends Snapshot {
  readonly digest: string
}

/** `total` is 0 if it is not known. */
export type OnProgress = (done: number, total: number, unit: string) => void

/** The kind of control record that is named for a backup's digest from before its first key is written until after its last. */
export const RESTORING = 'restoring'
const LASTING_KINDS = [SETTINGS, ACKNOWLEDGED]

export function restoreCutShort(): PingmillError {
  return new PingmillError('a restore is under way or was cut short; let it end, or run "pingmill restore" again')
}

export function refuseIfRestoring(control: ControlRecords): void {
  if (control.all(RESTORING).size > 0) throw restoreCutShort()
}

/** A restore, a rebuild or a drop that has not ended leaves nothing to take a snapshot of. */
export function refuseIfHalfChanged(control: ControlRecords): void {
  refuseIfRestoring(control)
  refuseUnfinishedRebuild(control)
  const [dropping] = control.all(DROPPING).keys()
  if (dropping) throw new PingmillError(`a drop has not ended; finish it with "pingmill drop ${dropping} --yes"`)
}

/** The control records that go into a snapshot. Refuses a state that is half changed. */
export function lastingRecords(control: ControlRecords): ControlRecord[] {
  refuseIfHalfChanged(control)
  return LASTING_KINDS.flatMap((kind) => [...control.all(kind)].map(([name, value]) => ({ kind, name, value })))
}
