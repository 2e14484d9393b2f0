// What a worker thread does for the fold and sink tasks. It keeps nothing: it reads the task's store through the main
// thread, and hands back what is to be written.

import type { Window } from '../api/period.js'
import type { Output, Topology } from '../api/topology.js'
import { type Folded, foldPings } from '../engine/fold.js'
import { ChangeRecorder, type RecordedChanges, type RowRules } from '../engine/recorded-changes.js'
import type { Seal } from '../engine/reopening.js'
import { type Share, ShareReader } from '../engine/shares.js'
import type { OpenFile } from '../sinks/text-encoders.js'
import { encodeWindow } from '../sinks/window-draft.js'
import { BorrowedStore, type StoreCalls } from '../state/lent-store.js'
import { causeOf, PingmillError } from '../util/errors.js'
import { borrow, type Loan } from '../util/lending.js'
import { buffersOf, moving } from '../util/worker-pool.js'
import { type StoreKind, TableView } from './table-view.js'

export interface FoldOrder {
  readonly share: Share
  readonly seal: Seal
  readonly rules: RowRules
}

export type FoldedShare = Folded & RecordedChanges

export interface EncodeOrder {
  readonly output: string
  readonly firstDay: Window
  readonly window: string
  readonly storeKind: StoreKind
}

/** Files are numbered in the order in which they were opened. */
export interface FileCalls {
  write(file: number, path: string, bytes: Uint8Array): Promise<void>
}

export type EndedFile = readonly [file: number, rows: number]

export interface ThreadJobs {
  ready(): void
  fold(order: FoldOrder, store: Loan<StoreCalls>): Promise<FoldedShare>
  encode(order: EncodeOrder, loan: Loan<StoreCalls & FileCalls>): Promise<EndedFile[]>
}

export function threadJobs(topologies: readonly Topology[]): ThreadJobs {
  const shares = new ShareReader(topologies)
  return {
    ready(): void {},

    async fold({ share, seal, rules }, loan): Promise<FoldedShare> {
      const recorder = new ChangeRecorder(topologies, rules)
      const store = new BorrowedStore(borrow(loan))
      const folded = await foldPings(store, topologies, shares.clientsIn(share), seal, recorder)
      const recorded = recorder.finish()
      return moving({ ...folded, ...recorded }, buffersOf(recorded.changes))
    },

    async encode({ output, storeKind, ...window }, loan): Promise<EndedFile[]> {
      const calls = borrow(loan)
      const definition = topologies.flatMap(({ outputs = [] }) => outputs).find(({ name }) => name === output) as Output
      const tables = new TableView(new BorrowedStore(calls), topologies, storeKind)
      const ended: EndedFile[] = []
      let files = 0
      const open: OpenFile = (path) => {
        const file = files++
        return { write: (bytes) => calls.write(file, path, bytes), end: (rows) => void ended.push([file, rows]) }
      }
      // An output's own code may throw anything, and only a PingmillError leaves the thread running.
      await encodeWindow({ ...window, definition }, tables, open).catch((error) => {
        throw new PingmillError(causeOf(error))
      })
      return ended
    },
  }
}
