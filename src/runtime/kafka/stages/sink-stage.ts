import { dayOfMicros, MICROS_PER_DAY } from '../../../api/time.js'
import { DestinationError } from '../../../sinks/destination.js'
import { describeFailure } from '../../../sinks/publication.js'
import { Sink } from '../../../sinks/sink.js'
import { pause } from '../../../util/concurrency.js'
import { PingmillError } from '../../../util/errors.js'
import { least, type Mark, marksOf } from '../progress.js'
import type { Lease } from './lease.js'
import { TopicLedger } from './topic-ledger.js'

const LOOK_EVERY_MS = 1000
/** During a backlog, windows are corrected again and again, so they are written less often. */
const BACKLOG_EVERY_MS = 60_000
const REPAIR_EVERY_MS = 5 * 60_000
const RETRY_FAILED_MS = 10_000
/** How long `--until-caught-up` waits for a destination. */
const LAST_PASS_PATIENCE_MS = 5 * 60_000

/** What the roll-up tasks had all committed at some moment. */
interface Reach {
  readonly watermark: number
  readonly lateBefore: number
  /** For each fold task, the last of its commits that is in every table. */
  readonly folds: Mark[]
}

/** Writes windows from the mirror as they close, and seals them once no ping can reach them. */
class SinkStage {
  readonly #lease: Lease
  readonly #ledger: TopicLedger
  readonly #sink: Sink
  #published = { due: '', again: 0 }

  constructor(lease: Lease, ledger: TopicLedger) {
    const { options, mirror } = lease.context
    this.#lease = lease
    this.#ledger = ledger
    // Kafka cannot fence a file, so a commit proves just before each is put in place that this is still the owner.
    const beforePublish = async (): Promise<void> => void (await lease.commit([], {}))
    const { topologies, destinations } = options
    this.#sink = new Sink({ topologies, destinations, source: mirror.tables, ledger, beforePublish })
  }

  async run(): Promise<never> {
    const { context, signal } = this.#lease
    const { options, ending, notifier, board } = context
    await this.#despiteOutage(() => this.#sink.check())
    this.#lease.settle(true)
    for (let passedAt = Date.now(); ; ) {
      const isDrained = (): boolean => ending.phase === 'drained'
      await notifier.atMost(LOOK_EVERY_MS, isDrained, signal)
      signal.throwIfAborted()
      if (isDrained()) await this.#lastPass()
      const hasBacklog = options.untilCaughtUp || board.marks('fold').some(({ behind }) => behind)
      if (hasBacklog && Date.now() - passedAt < BACKLOG_EVERY_MS) continue
      await this.#despiteOutage(() => this.#pass('closed'))
      passedAt = Date.now()
    }
  }

  async #lastPass(): Promise<void> {
    const { context, signal } = this.#lease
    const giveUpAt = Date.now() + LAST_PASS_PATIENCE_MS
    while (!(await this.#despiteOutage(() => this.#pass('all'), giveUpAt))) await pause(LOOK_EVERY_MS, signal)
    context.ending.phase = 'written'
    context.notifier.announce()
  }

  /** Whether the work was done. If a destination is down it says so, and the next pass makes up for it. */
  async #despiteOutage(work: () => Promise<void>, giveUpAt = Number.POSITIVE_INFINITY): Promise<boolean> {
    try {
      await work()
      return true
    } catch (error) {
      if (!(error instanceof DestinationError) || Date.now() > giveUpAt) throw error
      this.#lease.context.supervisor.tell('error', `${error.message}; trying again`)
      return false
    }
  }

  async #pass(only: 'closed' | 'all'): Promise<void> {
    const { cluster, signal, context } = this.#lease
    const { mirror, options } = context
    // In this order: all that was committed before the watermark passed is then in the mirror.
    const reach = this.#reach()
    await mirror.catchUp(cluster, signal)
    const due = await this.#due(reach)
    await this.#lease.step(async () => {
      if (only === 'all' || due !== this.#published.due || Date.now() > this.#published.again) {
        const isWhole = await this.#publish(reach.watermark, only)
        await this.#seal(reach.lateBefore)
        this.#published = { due, again: Date.now() + (isWhole ? REPAIR_EVERY_MS : RETRY_FAILED_MS) }
      }
      // An instance that ends with `--until-caught-up` and does not own the sink waits for this.
      const { inputs } = this.#lease.progress
      const hasMoved = reach.folds.some(({ commits }, fold) => commits !== inputs[fold]?.commits)
      if (hasMoved && (only === 'all' || !options.untilCaughtUp)) {
        const mark = this.#lease.nextMark({ watermark: reach.watermark })
        await this.#lease.commit([], { mark, inputs: reach.folds })
      }
    })
  }

  #reach(): Reach {
    const { board } = this.#lease.context
    const marks = board.marks('roll-up')
    const heard = board.ofStage('roll-up').map(({ inputs }) => marksOf(inputs, board.partitions))
    const folds = heard.reduce((a, b) => a.map((mark, fold) => (b[fold].commits < mark.commits ? b[fold] : mark)))
    return { watermark: least(marks, 'watermark'), lateBefore: least(marks, 'lateBefore'), folds }
  }

  /** Changes whenever a pass may have something to do. A pass asks the destinations about every file. */
  async #due({ watermark, lateBefore }: Reach): Promise<string> {
    const { mirror, options } = this.#lease.context
    const parts: unknown[] = [watermark, watermark - options.graceSeconds * 1e6, lateBefore].map(dayOfMicros)
    for (const topology of options.topologies) {
      const stamps = [...(await mirror.tables.windows(topology))]
      for (const { period } of topology.outputs ?? []) {
        parts.push(stamps.filter(([window]) => period.closeOf(period.windowOf(window)) <= watermark))
      }
    }
    return JSON.stringify(parts)
  }

  async #publish(watermark: number, only: 'closed' | 'all'): Promise<boolean> {
    const { options, supervisor } = this.#lease.context
    const { failures } = await this.#sink.publish({ watermark, only, graceMicros: options.graceSeconds * 1e6 })
    const outputs = options.topologies.flatMap(({ outputs = [] }) => outputs)
    for (const { output, firstDay } of this.#ledger.revised.values()) {
      const period = outputs.find(({ name }) => name === output)?.period
      if (period && period.closeOf(firstDay) <= watermark) {
        options.events.windowWritten(output, period.closeOf(firstDay))
      }
    }
    this.#ledger.revised.clear()
    const messages = failures.map(describeFailure)
    for (const message of messages) supervisor.tell('error', message)
    if (only === 'all' && messages.length > 0) throw new PingmillError(messages[0])
    return messages.length === 0
  }

  async #seal(lateBefore: number): Promise<void> {
    // Windows close at midnight, so a finer time would only start sweeps that find nothing.
    const midnightBefore = (time: number): number => dayOfMicros(time) * MICROS_PER_DAY
    if (midnightBefore(lateBefore) <= this.#lease.progress.sealedThrough) return
    await this.#lease.context.options.events.sealing?.()
    const sealedThrough = midnightBefore((await this.#sink.seal(midnightBefore(lateBefore))).through)
    if (sealedThrough > this.#lease.progress.sealedThrough) await this.#lease.commit([], { sealedThrough })
  }
}

export async function runSink(lease: Lease): Promise<never> {
  return new SinkStage(lease, await TopicLedger.open(lease)).run()
}
