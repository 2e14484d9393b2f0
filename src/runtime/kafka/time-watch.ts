import { NEVER } from '../../engine/expiry.js'
import type { Problem } from '../../tasks/problems.js'
import { latePings, pingsAhead, timeInWords } from '../../tasks/time-problems.js'
import type { Instance } from './instance.js'
import { totalsOf } from './lag.js'
import { least } from './progress.js'

/** The partitions of a backfill are days apart too, but its watermark moves by more than `LEAST_MOVE` in `PATIENCE_MS`. */
const PATIENCE_MS = 20_000
const LEAST_MOVE = 3600e6

/** Finds the problems of event time in the progress of all tasks. */
export class TimeWatch {
  readonly #instance: Instance
  #hold: { readonly watermark: number; readonly since: number } | undefined

  constructor(instance: Instance) {
    this.#instance = instance
  }

  readonly review = (): void => {
    const { board, application, problems, clock } = this.#instance
    const inputs = board.ofStage('decode', application.inputs).map(({ mark }) => mark)
    const isQuiet = board.ofStage('fold').every(({ quietAt }) => quietAt !== null)
    problems.set('time', [
      ...latePings(totalsOf(board, application.inputs).tally, problems.acknowledged),
      ...(isQuiet ? pingsAhead(inputs, board.firmWatermark, clock.now()) : []),
      ...this.#held(),
    ])
  }

  #held(): Problem[] {
    const { board, options } = this.#instance
    const [partition, watermark, now] = [board.holder, least(board.marks('fold'), 'watermark'), performance.now()]
    // Two slow partitions take turns at holding the watermark, so a new holder does not start the wait again.
    if (partition === null) this.#hold = undefined
    else if (
      !this.#hold ||
      watermark > this.#hold.watermark + LEAST_MOVE * Math.ceil((now - this.#hold.since) / PATIENCE_MS)
    )
      this.#hold = { watermark, since: now }
    if (!this.#hold || now - this.#hold.since < PATIENCE_MS) return []
    const subject = `${options.topic} partition ${partition}`
    const where = watermark === NEVER ? 'from starting' : `on ${timeInWords(watermark).split('T')[0]}`
    const message = `${subject} keeps the watermark ${where}, more than a day behind other partitions, so no later window closes; check what writes to it`
    return [{ kind: 'watermark-held', subject, message }]
  }
}
