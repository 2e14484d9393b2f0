import type { Topology } from '../api/topology.js'
import type { ClientPings } from '../decode/by-client.js'
import { addFolded, type Folded, foldPings, nothingFolded } from '../engine/fold.js'
import { replayChanges, rowRulesOf } from '../engine/recorded-changes.js'
import type { Seal } from '../engine/reopening.js'
import { RunsReader, type RunsShare, type SortedRuns } from '../engine/sorted-runs.js'
import type { StoreReader } from '../state/store.js'
import type { TaskContext, Transaction } from './task.js'
import type { TaskThreads } from './task-threads.js'
import type { FoldedShare } from './thread-jobs.js'

/** Bounds the memory of a commit, and that of its deltas with it. */
const MOST_BYTES_WRITTEN = 24 << 20
/** A client's pings are all held as objects while it is folded. */
const MOST_PINGS_OF_A_CLIENT = 20_000
/** The deltas of a larger share combine better, and those of all shares in progress are held. */
const PINGS_IN_A_SHARE = 8000
/** A thread has another share to fold while one waits for the store, or for its turn to be committed. */
const SHARES_FOR_A_THREAD = 2

/** About `mostPings` pings, or fewer if they change much. */
export interface PortionOrder {
  readonly mostPings: number
  readonly seal: Seal
}

export interface FoldedPortion extends Folded {
  /** Whether its last client may have more pings, so that the next portion must wait for the store. */
  readonly endsWithinClient: boolean
}

/** The fold of one shuffle log, in the order of its clients, a portion for each commit. */
export interface LogFold {
  next(order: PortionOrder, transaction: Transaction): Promise<FoldedPortion>
  /** Lets go of the log's file and of the store. */
  close(): Promise<void>
}

export async function openLogFold(log: SortedRuns, store: StoreReader, context: TaskContext): Promise<LogFold> {
  const { topologies, taskThreads } = context
  const reader = new RunsReader(log, topologies)
  const pings = log.runs.reduce((sum, run) => sum + run.pings, 0) - log.folded
  return taskThreads && (await taskThreads.takeFold(pings))
    ? inThreads(reader, store, taskThreads)
    : inThisThread(reader, store, topologies)
}

function inThisThread(reader: RunsReader, store: StoreReader, topologies: readonly Topology[]): LogFold {
  const clients = reader.unfolded(MOST_PINGS_OF_A_CLIENT)
  return {
    async next({ mostPings, seal }, transaction): Promise<FoldedPortion> {
      let endsWithinClient = false
      function* portion(): Generator<ClientPings> {
        for (let size = 0; !endsWithinClient && size < mostPings && transaction.bytes < MOST_BYTES_WRITTEN; ) {
          const { done, value: pings } = clients.next()
          if (done) return
          size += pings.length
          endsWithinClient = pings.length === MOST_PINGS_OF_A_CLIENT
          yield pings
        }
      }
      const folded = await foldPings(store, topologies, portion(), seal, transaction)
      return { ...folded, endsWithinClient }
    },
    close: async () => void clients.return(undefined),
  }
}

/** Shares have no client in common, so the threads work ahead of the commits, up to one that ends within a client. */
function inThreads(reader: RunsReader, store: StoreReader, threads: TaskThreads): LogFold {
  const ahead: (RunsShare & { readonly folding: Promise<FoldedShare> })[] = []
  let shares: Generator<RunsShare> | undefined

  function sendMore({ mostPings, seal }: PortionOrder, transaction: Transaction): void {
    shares ??= reader.shares(Math.min(mostPings, PINGS_IN_A_SHARE), MOST_PINGS_OF_A_CLIENT)
    while (ahead.length < SHARES_FOR_A_THREAD * threads.count && !ahead.at(-1)?.endsWithinClient) {
      const { done, value: share } = shares.next()
      if (done) return
      const folding = threads.fold({ share, seal, rules: rowRulesOf(transaction) }, store)
      // A failure is met in its turn.
      folding.catch(() => {})
      ahead.push({ ...share, folding })
    }
  }

  return {
    async next(order, transaction): Promise<FoldedPortion> {
      const portion = { ...nothingFolded(), endsWithinClient: false }
      for (let size = 0; size < order.mostPings && transaction.bytes < MOST_BYTES_WRITTEN; ) {
        sendMore(order, transaction)
        if (ahead.length === 0) break
        const { folding, pings, endsWithinClient } = ahead[0]
        const folded = await folding
        ahead.shift()
        replayChanges(folded, transaction)
        addFolded(portion, folded)
        if (endsWithinClient) return { ...portion, endsWithinClient }
        size += pings
      }
      return portion
    },
    async close(): Promise<void> {
      shares?.return(undefined)
      await Promise.allSettled(ahead.map(({ folding }) => folding))
    },
  }
}
