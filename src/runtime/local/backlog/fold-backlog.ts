import { type ClientPings, clientsOf } from '../../../decode/by-client.js'
import { addTallies } from '../../../engine/counts.js'
import { foldPings } from '../../../engine/fold-task.js'
import { addCommitted, type Committed, committedBy, NOTHING_COMMITTED } from '../committed.js'
import type { Committer } from '../committer.js'
import type { Backlog } from './backlog.js'

export interface BacklogFold {
  /** About the most pings in one commit. */
  readonly commitSize?: number
  onFolded?(done: number, total: number): void
}

/** Bounds the memory of a commit, and that of its deltas with it. */
const MOST_BYTES_WRITTEN = 24 << 20
/** They are all held as objects while their client is folded. */
const MOST_PINGS_OF_A_CLIENT = 20_000

/** Deals out clients, a commit's worth at a time. */
class Portions {
  /** Of the last portion. */
  size = 0
  /** Whether the last portion's last client may have more pings in the next. */
  endsWithinClient = false
  readonly #clients: Iterator<ClientPings>
  readonly #mostPings: number

  constructor(backlog: Backlog, mostPings: number) {
    this.#clients = clientsOf(backlog.waiting(), MOST_PINGS_OF_A_CLIENT)
    this.#mostPings = mostPings
  }

  *next(store: { readonly bytesWritten: number }): Generator<ClientPings> {
    const fullAt = store.bytesWritten + MOST_BYTES_WRITTEN
    this.size = 0
    do {
      const client = this.#clients.next()
      if (client.done) return
      this.size += client.value.length
      this.endsWithinClient = client.value.length === MOST_PINGS_OF_A_CLIENT
      yield client.value
    } while (!this.endsWithinClient && this.size < this.#mostPings && store.bytesWritten < fullAt)
  }
}

/** Folds all that waits. Commits share no client, so the next is folded while RocksDB writes the last. */
export async function foldBacklog(
  committer: Committer,
  backlog: Backlog,
  { commitSize = Number.POSITIVE_INFINITY, onFolded }: BacklogFold,
): Promise<Committed> {
  const { store, topologies } = committer
  const portions = new Portions(backlog, commitSize)
  let total = NOTHING_COMMITTED

  const commitNext = (earlier: Promise<void>, onWriting: () => void): Promise<void> =>
    committer.commit(async (commit) => {
      const { sealedThrough } = committer.progress
      // Groups are shared, so the roll-up waits for the last commit.
      const folding = foldPings(store, topologies, portions.next(store), sealedThrough, commit)
      const outcome = await folding.finally(() => earlier)
      await commit.finish(outcome)
      backlog.markFolded(portions.size, commit.changes)
      const committed = committedBy(outcome)
      total = addCommitted(total, committed)
      onWriting()
      return { progress: addTallies(committer.progress, committed.tally), result: undefined }
    })

  let written = Promise.resolve()
  try {
    while (backlog.folded < backlog.size) {
      await new Promise<void>((goOn, fail) => {
        written = commitNext(written, goOn)
        written.catch(fail)
      })
      if (portions.endsWithinClient) await written
      onFolded?.(backlog.folded, backlog.size)
    }
  } finally {
    await written
  }
  backlog.remove()
  return total
}
