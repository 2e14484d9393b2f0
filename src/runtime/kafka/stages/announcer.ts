// The statuses of windows follow from the state, so they are in no transaction: each look sends what the topic lacks or
// has wrong. That also mends a topic that was deleted, and a record that a fenced sink has sent.

import type { Window } from '../../../api/period.js'
import { isWindowed, type Table } from '../../../api/table.js'
import type { Topology } from '../../../api/topology.js'
import { type Coverage, isComplete } from '../../../engine/coverage.js'
import { keptWindows } from '../../../engine/history.js'
import { liveWindows } from '../../../engine/reopening.js'
import { configsOf, ensureTopics, numbered } from '../../../kafka-client/admin.js'
import { KafkaUnavailable } from '../../../kafka-client/failures.js'
import { endsOf } from '../../../kafka-client/offsets.js'
import { causeOf } from '../../../util/errors.js'
import { shortDigest } from '../../common/configuration.js'
import type { Lease } from '../lease.js'
import { windowNamed } from '../table-topics.js'
import type { WindowStatus } from '../tools/table-records.js'
import { checkTopic, windowStatusesPlan } from '../topics.js'
import { type StatusChange, WindowStatuses } from '../window-statuses.js'

/** How far the mirror has come. */
export interface Reached {
  /** The windows that closed by this time are final. */
  readonly closedBy: number
  readonly coverage: Coverage
}

const TRY_AGAIN_AFTER_MS = 30_000
const SOURCE = 'announcing windows'
const OPEN: WindowStatus = {
  final: false,
  complete: false,
  sealed: false,
  expired: false,
  revision: 0,
  stamp: '',
  offsets: [],
}

/** The sink's part in `<app>._windows`. The files do not need that topic, so only an outage here holds them up. */
export class Announcer {
  readonly #lease: Lease
  #statuses: WindowStatuses | undefined
  #failedAt = 0

  constructor(lease: Lease) {
    this.#lease = lease
  }

  async announce(reached: Reached): Promise<void> {
    const { signal, instance } = this.#lease
    if (Date.now() - this.#failedAt < TRY_AGAIN_AFTER_MS && instance.ending.phase === 'reading') return
    try {
      this.#statuses ??= await this.#open()
      await this.#statuses.refresh()
      await this.#statuses.send(await this.#changes(this.#statuses, reached))
      this.forgetProblems()
    } catch (error) {
      signal.throwIfAborted()
      // An outage passes, and no window should expire unannounced meanwhile.
      if (this.#statuses && error instanceof KafkaUnavailable) throw error
      this.#statuses = undefined
      this.#failedAt = Date.now()
      const subject = instance.application.names.windowStatuses
      const message = `subscribers are not told where windows stand, since ${subject} cannot be written: ${causeOf(error)}`
      instance.problems.set(SOURCE, [{ kind: 'retrying', subject, message }])
    }
  }

  forgetProblems(): void {
    this.#lease.instance.problems.set(SOURCE, [])
  }

  async #open(): Promise<WindowStatuses> {
    const { cluster, instance } = this.#lease
    const plan = windowStatusesPlan(instance.application.names)
    await ensureTopics(cluster, [plan], instance.options.replicationFactor)
    checkTopic(plan, plan.partitions, (await configsOf(cluster, [plan.name])).get(plan.name))
    return new WindowStatuses(cluster, instance.application.names)
  }

  async #changes(statuses: WindowStatuses, reached: Reached): Promise<StatusChange[]> {
    const { topologies, mirror } = this.#lease.instance
    const dropped = new Map(statuses.tables)
    const changes: StatusChange[] = []
    for (const topology of topologies) {
      const listed = [...(await mirror.tables.windows(topology)).keys()]
      for (const table of topology.tables.filter(isWindowed)) {
        dropped.delete(table.name)
        changes.push(...(await this.#changesOf(topology, table, listed, statuses.of(table.name), reached)))
      }
    }
    for (const [table, windows] of dropped) for (const window of windows.keys()) changes.push([{ table, window }, null])
    return changes
  }

  async #changesOf(
    topology: Topology,
    table: Table,
    listed: readonly Window[],
    announced: ReadonlyMap<string, WindowStatus>,
    { closedBy, coverage }: Reached,
  ): Promise<StatusChange[]> {
    const { cluster, progress, instance } = this.#lease
    const { application, mirror, topics } = instance
    const { period } = topology
    const topic = application.names.table(table.name)
    if (topics.unfilled(table.kind).includes(topic)) return []
    const [isLive, isKept] = [liveWindows(topology, progress), keptWindows(topology, progress, [table])]
    const unexpired = [...announced].flatMap(([name, { expired }]) => (expired ? [] : (windowNamed(name) ?? [])))
    const lastChanges = await mirror.lastChanges(table)
    let offsets: number[] | undefined

    const changes: StatusChange[] = []
    for (const window of [...new Set([...unexpired, ...listed.filter(isKept)])].sort((a, b) => a - b)) {
      const name = period.nameOf(window)
      const before = announced.get(name)
      if (before?.expired) continue
      const final = before?.final || period.closeOf(window) <= closedBy
      const complete = before?.sealed
        ? before.complete
        : final && isComplete(coverage, topology, { period, reads: [table] }, window)
      let status = { ...(before ?? OPEN), final, complete, sealed: !isLive(window), expired: !isKept(window) }
      const stamp = shortDigest([application.id, topics.generationOf(topic), lastChanges.get(window)])
      if (final && !status.expired && stamp !== status.stamp) {
        // Asked after the mirror was, so that they are past every change that the stamp stands for.
        offsets ??= (await endsOf(cluster, numbered(topic, application.partitions))).map(({ offset }) => offset)
        status = { ...status, revision: status.revision + 1, stamp, offsets }
      }
      if (JSON.stringify(status) !== JSON.stringify(before)) changes.push([{ table: table.name, window: name }, status])
    }
    return changes
  }
}
