// Looks for what holds up this instance's tasks, on connections of its own.

import type { Cluster } from '../../kafka-client/cluster.js'
import { endsOf, stableEndsOf } from '../../kafka-client/offsets.js'
import { oldestOpenTransaction } from '../../kafka-client/open-transactions.js'
import { nameOf, type Position, type TopicPartition } from '../../kafka-client/partitions.js'
import { transactionTimeoutOf } from '../../kafka-client/transactions.js'
import type { Problem } from '../../tasks/problems.js'
import { Standstills, stalledAmong } from '../common/stalls.js'
import type { Tasks } from './group/tasks.js'
import type { Instance } from './instance.js'
import type { Lease } from './lease.js'
import { hangingAfterMsIn, taskName } from './progress.js'
import { outputsOf } from './takeover.js'

const LOOK_EVERY_MS = 2000
/** Twice as long as a task may gather input for one commit. */
const LEAST_PATIENCE_MS = 20_000

function inputOf({ id: { stage, partition }, instance: { options, application } }: Lease): TopicPartition | undefined {
  const { byClient, deltas } = application.names
  const topic = { decode: options.topic, fold: byClient, 'roll-up': deltas, sink: undefined }[stage]
  return topic === undefined ? undefined : { topic, partition }
}

/** `at` is where readers of committed records have had to stop for `heldMs`. */
async function problemOfOpen(cluster: Cluster, at: Position, heldMs: number, isUpstream: boolean): Promise<Problem> {
  // The problem stands without these details, which the user may have no right to ask for.
  const open = await oldestOpenTransaction(cluster, at).catch(() => undefined)
  const id = open?.transactionalId === undefined ? '' : ` (transactional id ${JSON.stringify(open.transactionalId)})`
  const seconds = Math.round(Math.max(heldMs, id ? (open?.ageMs ?? 0) : 0) / 1000)
  const who = open ? `producer ${open.producerId}${id}` : 'a producer'
  const what = `${who} has had a transaction open at offset ${at.offset} of ${nameOf(at)} for ${seconds} s, and nothing after it can be read`
  const advice = isUpstream
    ? 'restart that producer, or abort its transaction'
    : 'see "A hanging transaction" in docs/kafka.md'
  return {
    kind: isUpstream ? 'upstream-transaction' : 'hanging-transaction',
    subject: nameOf(at),
    message: `${what}; ${advice}`,
  }
}

export class StallWatch {
  readonly #instance: Instance
  readonly #tasks: Tasks
  readonly #stillTasks = new Standstills(LOOK_EVERY_MS)
  readonly #heldPartitions = new Standstills(LOOK_EVERY_MS)

  constructor(instance: Instance, tasks: Tasks) {
    this.#instance = instance
    this.#tasks = tasks
  }

  /** Ends only by failing. */
  async watch(cluster: Cluster): Promise<never> {
    for (;;) {
      await cluster.pause(LOOK_EVERY_MS)
      const { leases } = this.#tasks
      const used = leases.flatMap((lease) => [inputOf(lease) ?? [], outputsOf(this.#instance, lease.id)].flat())
      const partitions = [...new Map(used.map((at) => [nameOf(at), at])).values()]
      // In this order, a stable end falls short of the end only if a transaction is open.
      const ends = await endsOf(cluster, partitions)
      const stable = new Map((await stableEndsOf(cluster, partitions)).map((at) => [nameOf(at), at]))
      const held = ends.flatMap((end) =>
        [stable.get(nameOf(end)) as Position].filter(({ offset }) => offset < end.offset),
      )
      const open = await this.#openTransactions(cluster, held)
      this.#instance.problems.set('stalls', [...open, ...this.#stalledTasks(cluster, leases, stable)])
    }
  }

  #openTransactions(cluster: Cluster, held: readonly Position[]): Promise<Problem[]> {
    const heldMs = this.#heldPartitions.look(held.map((at) => [nameOf(at), at.offset]))
    const problems = held.flatMap((at) => {
      const [ms, isUpstream] = [heldMs.get(nameOf(at)) ?? 0, at.topic === this.#instance.options.topic]
      const patienceMs = isUpstream ? transactionTimeoutOf(cluster) : hangingAfterMsIn(cluster)
      return ms < patienceMs ? [] : problemOfOpen(cluster, at, ms, isUpstream)
    })
    return Promise.all(problems)
  }

  #stalledTasks(cluster: Cluster, leases: readonly Lease[], stable: ReadonlyMap<string, Position>): Problem[] {
    const { board, stopAt } = this.#instance
    const hasWork = (lease: Lease): boolean => {
      const input = inputOf(lease)
      if (!input) return true
      const stop =
        lease.id.stage === 'decode' && stopAt ? (stopAt[input.partition]?.offset ?? 0) : Number.POSITIVE_INFINITY
      const { mark } = lease.task ? lease.progress : board.of(lease.id)
      return mark.offset < Math.min(stable.get(nameOf(input))?.offset ?? 0, stop)
    }
    // A task that waits for the mirror gets somewhere as long as that does.
    const positionOf = ({ id, memory, restore }: Lease): string =>
      `${memory.steps} ${(id.stage === 'sink' ? this.#instance.mirror.restore : restore)?.done ?? 0}`
    const stillMs = this.#stillTasks.look(
      leases.filter(hasWork).map((lease) => [taskName(lease.id), positionOf(lease)]),
    )
    return stalledAmong(stillMs, Math.max(LEAST_PATIENCE_MS, hangingAfterMsIn(cluster)))
  }
}
