// What a rebuild needs of a runtime, and the record that keeps a half-rebuilt state from starting.

import { rmSync } from 'node:fs'
import { join } from 'node:path'
import type { Window } from '../../api/period.js'
import type { Coverage } from '../../engine/coverage.js'
import type { Sealing } from '../../engine/reopening.js'
import type { Entry, StoreReader } from '../../state/store.js'
import type { FoldStep } from '../../tasks/fold-task.js'
import type { Problem } from '../../tasks/problems.js'
import { PingmillError } from '../../util/errors.js'
import { type ControlRecords, STANDING } from './control.js'

/** One fold task. What it commits reaches the aggregate tasks as any commit of its own does. */
export interface HeldFold {
  readonly store: StoreReader
  commit(step: FoldStep): Promise<unknown>
}

/** A state that nothing else works on, and in which every ping that has been read is folded. */
export interface HeldState {
  readonly control: ControlRecords
  readonly seal: Sealing
  readonly coverage: Coverage
  readonly folds: readonly HeldFold[]
  foldOf(clientId: string): HeldFold
  /** Has the aggregate tasks store and publish these groups of sealed windows. */
  addHistory(groups: AsyncIterable<readonly Entry[]>): Promise<void>
  /** Resolves once all that the fold tasks have committed is in the tables. */
  settle(): Promise<void>
}

/** What the next attempt must know. JSON has null for a time before all others. */
interface Begun {
  /** The first window that it had begun to replace. */
  readonly first: Window | null
  /** The topology's `since`, before the rebuild. */
  readonly since: number | null
}

type Unfinished = Problem & Begun

const KIND = 'rebuild-unfinished'

export const rebuildFolder = (stateFolder: string): string => join(stateFolder, 'rebuild')

/** No deletion request would reach what a killed rebuild has left. Only the holder of the state folder may call it. */
export function removeRebuildFolder(stateFolder: string): void {
  rmSync(rebuildFolder(stateFolder), { recursive: true, force: true })
}

export function unfinishedRebuild(control: ControlRecords): Unfinished | undefined {
  return control.all<Unfinished>(STANDING).get(KIND)
}

export function beginRebuild(control: ControlRecords, topology: string, begun: Begun): Promise<void> {
  const message = `the rebuild of ${topology} has not finished, so its tables are part old and part new; run "pingmill rebuild ${topology}" again, or drop the topology`
  return control.put(STANDING, KIND, { kind: KIND, subject: topology, message, ...begun } satisfies Unfinished)
}

export async function endRebuild(control: ControlRecords, topology: string): Promise<void> {
  if (unfinishedRebuild(control)?.subject === topology) await control.put(STANDING, KIND, null)
}

/** `rebuilding` is the topology that the caller is about to rebuild, if any. */
export function refuseUnfinishedRebuild(control: ControlRecords, rebuilding?: string): void {
  const unfinished = unfinishedRebuild(control)
  if (unfinished && unfinished.subject !== rebuilding) throw new PingmillError(unfinished.message)
}
