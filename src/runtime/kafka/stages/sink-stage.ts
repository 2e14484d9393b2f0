import { NEVER } from '../../../engine/expiry.js'
import { advanceSeal } from '../../../engine/history.js'
import type { SealContext } from '../../../engine/reopening.js'
import { DestinationError } from '../../../sinks/destination.js'
import { type Ledger, recordKey } from '../../../sinks/ledger.js'
import { SinkTask } from '../../../tasks/sink-task.js'
import { retrying } from '../../common/retry.js'
import { coverageIn } from '../lag.js'
import type { Lease } from '../lease.js'
import { ledgerRecord, readLedger } from '../ledger.js'
import { least, marksOf, promiseOf } from '../progress.js'
import { untilMirrorIsWhole } from '../upkeep/whole-mirror.js'
import { Announcer } from './announcer.js'
import { reopenIfDue } from './reopening.js'

const LOOK_EVERY_MS = 1000
/** During a backlog, windows are corrected again and again, so they are written less often. */
const BACKLOG_EVERY_MS = 60_000
/** How long `--until-caught-up` waits for a destination. */
const LAST_PASS_PATIENCE_MS = 5 * 60_000

/** Only the holder of the lease can add to it. */
async function openLedger(lease: Lease): Promise<Ledger> {
  const { names } = lease.instance.application
  const known = new Map((await readLedger(lease.cluster, names)).map((record) => [recordKey(record), record]))
  return {
    load: async () => [...known.values()],
    async save(records): Promise<void> {
      await lease.commit(
        records.map((record) => ledgerRecord(names, record)),
        {},
      )
      for (const record of records) known.set(recordKey(record), record)
    },
  }
}

interface SinkParts extends SealContext {
  readonly task: SinkTask
  readonly announcer: Announcer
}

/** Gives the sink task the mirror, as far as every aggregate task has come. */
async function pass(lease: Lease, parts: SinkParts, only: 'closed' | 'all'): Promise<void> {
  const { task, announcer } = parts
  const { application, board, history, options } = lease.instance
  const marks = board.marks('roll-up')
  const [watermark, promise] = [least(marks, 'watermark'), promiseOf(marks)]
  const lateBefore = promise.reopenings === lease.progress.reopening.count ? promise.lateBefore : NEVER
  task.follow(lease.progress)
  // For each fold task, the last of its commits that is in every table.
  const inputs = board
    .ofStage('roll-up')
    .map((progress) => marksOf(progress.inputs, board.partitions))
    .reduce((a, b) => a.map((mark, fold) => (b[fold].commits < mark.commits ? b[fold] : mark)))
  // After the marks are read, so that all that was committed before the watermark passed is in the mirror.
  await untilMirrorIsWhole(lease)

  const coverage = coverageIn(board, application.inputs)
  // Subscribers are told first, so that they wait for no destination, and hear of a window before it can expire.
  const closedBy = watermark - (only === 'all' ? 0 : options.graceSeconds * 1e6)
  const reached = { closedBy, coverage: await task.coverageOf(coverage) }
  await announcer.announce(reached)
  await lease.step(async () => {
    const { sealedThrough } = await task.process({ watermark, lateBefore, coverage, only })
    const before = lease.progress
    const sealing = await advanceSeal(before, sealedThrough, history.days, parts)
    // An instance that ends with `--until-caught-up` and does not own the sink waits for `inputs`.
    const hasMoved = inputs.some(({ commits }, fold) => commits !== before.inputs[fold]?.commits)
    if (hasMoved && (only === 'all' || !options.untilCaughtUp)) {
      await lease.commit([], { ...sealing, inputs, mark: lease.nextMark({ watermark }) })
    } else if (sealing) await lease.commit([], sealing)
    if (sealing) await announcer.announce(reached)
  })
}

/** From the mirror to the files. */
export async function runSink(lease: Lease): Promise<never> {
  const { instance, signal } = lease
  const { options, ending, notifier, board, mirror, problems } = instance
  // Kafka cannot fence a file, so a commit proves just before each is put in place that this is still the owner.
  const beforePublish = async (): Promise<void> => void (await lease.commit([], {}))
  const ledger = await openLedger(lease)
  const task = new SinkTask(instance, lease.checkpoint, { ...options, source: mirror.tables, ledger, beforePublish })
  const announcer = new Announcer(lease)
  const parts = { task, announcer, topologies: instance.topologies, source: mirror.tables.unsealed, ledger }
  let giveUpAt = Number.POSITIVE_INFINITY
  const isRecoverable = (error: unknown): boolean => error instanceof DestinationError && Date.now() < giveUpAt
  const isDrained = (): boolean => ending.phase === 'drained'

  // If a destination is down, the first pass says so.
  await task.check().catch((error) => (isRecoverable(error) ? undefined : Promise.reject(error)))
  lease.run(task)
  try {
    for (let passedAt = Date.now(); ; ) {
      await notifier.atMost(LOOK_EVERY_MS, isDrained, signal)
      signal.throwIfAborted()
      lease.memory.steps++
      await reopenIfDue(lease, parts)
      const hasBacklog = options.untilCaughtUp || board.marks('fold').some(({ behind }) => behind)
      if (hasBacklog && !isDrained() && Date.now() - passedAt < BACKLOG_EVERY_MS) continue
      await retrying({ name: 'writing files', problems, signal, isRecoverable }, async () => {
        // Decode tasks wait for a reopening, which must not wait for a destination that is down.
        await reopenIfDue(lease, parts)
        if (!isDrained()) return pass(lease, parts, 'closed')
        giveUpAt = Math.min(giveUpAt, Date.now() + LAST_PASS_PATIENCE_MS)
        await pass(lease, parts, 'all')
        ending.phase = 'written'
        notifier.announce()
      })
      passedAt = Date.now()
    }
  } finally {
    if (signal.aborted) for (const part of [task, announcer]) part.forgetProblems()
  }
}
