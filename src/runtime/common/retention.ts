// `--retention` and `--history` belong to the state. What they let go is gone, so neither a flag that is left out nor
// a typo may shorten them.

import { MICROS_PER_DAY } from '../../api/time.js'
import { NEVER } from '../../engine/expiry.js'
import type { Problems } from '../../tasks/problems.js'
import type { Checkpoint } from '../../tasks/task.js'
import { type ControlRecords, SETTINGS } from './control.js'
import { periodically } from './retry.js'

const SERVICE_RETENTION_DAYS = 35
const HISTORY_DAYS = 400
export const UNLIMITED: number = Number.POSITIVE_INFINITY

const WARNING_MS = 3_600_000
const LOOK_EVERY_MS = 1000

/** For each flag: its option, what a new state takes without it, and what a shorter one does. */
const FLAGS = {
  retention: {
    option: 'retentionDays',
    job: UNLIMITED,
    service: SERVICE_RETENTION_DAYS,
    loss: 'older windows are sealed for good',
  },
  history: {
    option: 'historyDays',
    job: HISTORY_DAYS,
    service: HISTORY_DAYS,
    loss: 'the rows of older windows are deleted for good',
  },
} as const

interface RetentionRecord {
  /** Null is unlimited. */
  readonly days: number | null
  /** A shorter time that a service was given, and when first, in milliseconds since 1970. */
  readonly shorter?: { readonly days: number; readonly since: number }
}

export interface RetentionOptions {
  readonly problems: Problems
  /** These two are as given to this start. Without one, the state keeps what it has. */
  readonly retentionDays?: number | undefined
  readonly historyDays?: number | undefined
  /** Microseconds since 1970; this machine's clock unless it is given. */
  now?(): number
}

export interface RetentionStart {
  /** A job takes a shorter retention at once, and a service after a warning. */
  readonly isService: boolean
  /** The days to assume for a state that has been used and has no record of them, as in format 1. */
  readonly unrecorded: number | undefined
}

export const retentionInWords = (days: number): string =>
  days === UNLIMITED ? 'unlimited' : `${days} day${days === 1 ? '' : 's'}`

/** What a service of format 1 ran with, by how far behind its watermark it has sealed; never less than its default. */
export function retentionShownBy({
  watermark,
  sealedThrough,
}: Pick<Checkpoint, 'watermark' | 'sealedThrough'>): number | undefined {
  if (watermark === NEVER) return undefined
  const days = Math.floor((watermark - sealedThrough) / MICROS_PER_DAY)
  // The sink may be a day behind.
  return days <= SERVICE_RETENTION_DAYS + 1 ? SERVICE_RETENTION_DAYS : days
}

/** How long a state keeps something: its windows open to correction, or the groups of sealed ones. */
export class Retention {
  readonly #control: ControlRecords
  readonly #options: RetentionOptions
  readonly #name: keyof typeof FLAGS
  readonly #given: number | undefined

  constructor(control: ControlRecords, options: RetentionOptions, name: keyof typeof FLAGS = 'retention') {
    this.#name = name
    this.#given = options[FLAGS[name].option]
    this.#control = control
    this.#options = options
  }

  /** The number in force, which may be infinite, and may change while the tasks run. */
  get days(): number {
    return this.#record?.days ?? UNLIMITED
  }

  /** Records what this start was given. Call it once nothing can refuse the start. */
  async adopt({ isService, unrecorded }: RetentionStart): Promise<void> {
    const [name, given, { problems }] = [this.#name, this.#given, this.#options]
    const stored = this.#record
    const was = stored ? this.days : (unrecorded ?? given ?? FLAGS[name][isService ? 'service' : 'job'])
    const wanted = given ?? was
    const waiting = stored?.shorter
    if (waiting && waiting.days !== wanted) {
      problems.tell(
        'info',
        `The change of --${name} from ${retentionInWords(was)} to ${retentionInWords(waiting.days)} is cancelled.`,
      )
    }
    if (isService && wanted < was) {
      await this.#store(was, waiting?.days === wanted ? waiting : { days: wanted, since: this.#nowMs })
      await this.review()
    } else await this.#change(was, wanted)
  }

  /** Warns of a shorter retention for its hour, and then applies it. Only an instance that was given it does either. */
  async review(): Promise<void> {
    const [name, given, { problems }] = [this.#name, this.#given, this.#options]
    const waiting = this.#record?.shorter
    const appliesAt = waiting && waiting.days === given ? waiting.since + WARNING_MS : undefined
    if (appliesAt !== undefined && this.#nowMs >= appliesAt) await this.#change(this.days, given as number)
    if (given === undefined || given >= this.days) return problems.set(name, [])
    const shorter = `--${name} ${retentionInWords(given)} is shorter than the state's, which is ${retentionInWords(this.days)}`
    const message =
      appliesAt === undefined
        ? `${shorter}, and another start has cancelled the change; start this instance without the flag, or again with it`
        : `${shorter}. From ${new Date(appliesAt).toISOString()} it applies, and ${FLAGS[name].loss}; a start without the flag cancels that`
    problems.set(name, [{ kind: 'retention-shortened', subject: `--${name}`, message }])
  }

  watch(signal: AbortSignal): Promise<void> {
    const { problems } = this.#options
    return periodically({ name: `changing the ${this.#name}`, problems, signal }, LOOK_EVERY_MS, () => this.review())
  }

  get #record(): RetentionRecord | undefined {
    return this.#control.all<RetentionRecord>(SETTINGS).get(this.#name)
  }

  get #nowMs(): number {
    const { now } = this.#options
    return now ? Math.floor(now() / 1000) : Date.now()
  }

  async #change(was: number, days: number): Promise<void> {
    await this.#store(days)
    if (days !== was)
      this.#options.problems.tell(
        'info',
        `--${this.#name} was ${retentionInWords(was)}, and is now ${retentionInWords(days)}.`,
      )
  }

  async #store(days: number, shorter?: RetentionRecord['shorter']): Promise<void> {
    const record: RetentionRecord = { days: days === UNLIMITED ? null : days, shorter }
    if (JSON.stringify(record) !== JSON.stringify(this.#record)) await this.#control.put(SETTINGS, this.#name, record)
  }
}
