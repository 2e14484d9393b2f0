// What `send` and `dead-letters resend` share.

import type { RawRecord } from '../../decode/records.js'
import { type Parcel, ParcelMaker, type Route } from '../../runtime/kafka/tools/parcels.js'
import { type LimitOptions, limitsOf } from '../../setup/options.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { type ConnectionFlags, connectionFrom } from '../kafka-flags.js'
import { ProgressBar } from '../progress-bar.js'
import { counted, printable, withCommas } from '../wording.js'
import { jsonLine, print } from './printing.js'

const BYTES_IN_A_DELIVERY = 4 << 20
const RECORDS_IN_A_DELIVERY = 5000
/** So that a slow pipe's records do not wait for a full delivery. */
const LINGER_MS = 100
const PROBLEMS_SHOWN = 10

export interface SendingFlags extends ConnectionFlags, LimitOptions {
  /** Without it, records go to the topic. */
  readonly url?: string
  readonly countryHeader?: string
  readonly topic: string
  readonly partitions?: number
  readonly json?: boolean
}

async function openRoute(flags: SendingFlags, notify: (notice: string) => void): Promise<Route> {
  if (flags.url) return new (await import('./collector-route.js')).CollectorRoute(flags.url, { ...flags, notify })
  const { TopicRoute } = await import('../../runtime/kafka/tools/topic-route.js')
  return new TopicRoute(connectionFrom(flags), { ...flags, notify })
}

/** Sends records in order, reading the next delivery while one is under way, and accounts for each. */
export class Dispatch {
  readonly bar = new ProgressBar()
  readonly #flags: SendingFlags
  readonly #totals = { sent: 0, unreadable: 0, notSent: 0, bytes: 0 }
  #waiting: Parcel[] = []
  #waitingBytes = 0
  #delivering: Promise<void> = Promise.resolve()

  constructor(flags: SendingFlags) {
    this.#flags = flags
  }

  /** Counts a record that cannot be sent. */
  leaveOut(why: string): void {
    if (++this.#totals.notSent <= PROBLEMS_SHOWN) this.bar.say(`Not sent: ${why}.`)
  }

  /** Prints what was sent, and throws if any record was not. */
  async send(records: AsyncIterable<RawRecord>): Promise<void> {
    const route = await openRoute(this.#flags, (notice) => this.bar.say(notice))
    try {
      await this.#sendAll(records, route)
    } catch (error) {
      if (!(error instanceof PingmillError)) throw error
      const { sent } = this.#totals
      const after = sent > 0 ? ` (at least ${counted(sent, 'record')} went first; a ping sent again counts once)` : ''
      throw new PingmillError(printable(causeOf(error)) + after, { cause: error })
    } finally {
      this.bar.clear()
      route.close()
    }
    await print(this.#flags.json ? jsonLine(this.#totals) : this.#summary(route))
    if (this.#totals.notSent > 0)
      throw new PingmillError(`${counted(this.#totals.notSent, 'record')} could not be sent`)
  }

  async #sendAll(records: AsyncIterable<RawRecord>, route: Route): Promise<void> {
    const maker = new ParcelMaker(limitsOf(this.#flags))
    let isBusy = false
    let hasFailed = false
    const flush = (): void => {
      const parcels = this.#waiting
      this.#waiting = []
      this.#waitingBytes = 0
      isBusy = true
      this.#delivering = this.#delivering.then(() => this.#deliver(parcels, route))
      this.#delivering.then(
        () => (isBusy = false),
        () => (hasFailed = true),
      )
    }
    const timer = setInterval(() => !isBusy && this.#waiting.length > 0 && flush(), LINGER_MS)
    try {
      for await (const record of records) {
        this.#waiting.push(maker.wrap(record))
        this.#waitingBytes += record.bytes.length
        const isFull = this.#waitingBytes >= BYTES_IN_A_DELIVERY || this.#waiting.length >= RECORDS_IN_A_DELIVERY
        if (isFull || hasFailed) await this.#delivering
        if (isFull) flush()
      }
      if (this.#waiting.length > 0) flush()
      await this.#delivering
    } finally {
      clearInterval(timer)
    }
  }

  async #deliver(parcels: readonly Parcel[], route: Route): Promise<void> {
    const refusals = await route.deliver(parcels)
    for (const parcel of parcels) {
      const why = refusals.get(parcel)
      if (why) this.leaveOut(`${parcel.origin} ${why}`)
      else {
        this.#totals.sent++
        this.#totals.bytes += parcel.bytes.length
        if (!parcel.envelope) this.#totals.unreadable++
      }
    }
    this.bar.show(this.#totals.bytes, 0)
  }

  #summary({ name }: Route): string {
    const { sent, unreadable, bytes } = this.#totals
    const doubt = unreadable > 0 ? ` Expect ${withCommas(unreadable)} to be rejected: not JSON, or past a limit.` : ''
    return `Sent ${counted(sent, 'record')} (${(bytes / 1e6).toFixed(1)} MB) to ${name}.${doubt}\n`
  }
}
