import type { RawRecord } from '../../decode/records.js'
import { type OutgoingPing, PingInspector, type PingSender } from '../../runtime/kafka/tools/outgoing-ping.js'
import { type LimitOptions, limitsOf } from '../../setup/options.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { counted, withCommas } from '../../util/text.js'
import { type ConnectionFlags, connectionFrom } from '../kafka-connection.js'
import { ProgressBar } from '../progress-bar.js'
import { jsonLine, megabytes, print, printable } from '../terminal.js'

const BATCH_BYTES = 4 << 20
const BATCH_RECORDS = 5000
/** A batch that is not full goes after this long, so that a slow pipe's records do not wait. */
const LINGER_MS = 100
const PROBLEMS_SHOWN = 10

export interface SendingFlags extends ConnectionFlags, LimitOptions {
  /** Without a URL, records go to the topic. */
  readonly url?: string
  readonly countryHeader?: string
  readonly topic: string
  readonly partitions?: number
  readonly json?: boolean
}

async function openSender(flags: SendingFlags, notify: (notice: string) => void): Promise<PingSender> {
  if (flags.url) return new (await import('./collector-sender.js')).CollectorSender(flags.url, { ...flags, notify })
  const { TopicSender } = await import('../../runtime/kafka/tools/topic-sender.js')
  return new TopicSender(connectionFrom(flags), { ...flags, notify })
}

/** Sends records in order, reading the next batch while one is under way, and accounts for each. */
export class SendJob {
  readonly bar = new ProgressBar()
  readonly #flags: SendingFlags
  readonly #totals = { sent: 0, unreadable: 0, notSent: 0, bytes: 0 }

  constructor(flags: SendingFlags) {
    this.#flags = flags
  }

  /** Counts a record that cannot be sent. */
  leaveOut(why: string): void {
    if (++this.#totals.notSent <= PROBLEMS_SHOWN) this.bar.say(`Not sent: ${why}.`)
  }

  /** Prints what was sent, and throws if any record was not. */
  async send(records: AsyncIterable<RawRecord>): Promise<void> {
    const sender = await openSender(this.#flags, (notice) => this.bar.say(notice))
    try {
      await this.#sendAll(records, sender)
    } catch (error) {
      if (!(error instanceof PingmillError)) throw error
      const { sent } = this.#totals
      const after = sent > 0 ? ` (at least ${counted(sent, 'record')} went first; a ping sent again counts once)` : ''
      throw new PingmillError(printable(causeOf(error)) + after, { cause: error })
    } finally {
      this.bar.clear()
      sender.close()
    }
    await print(this.#flags.json ? jsonLine(this.#totals) : this.#summary(sender))
    if (this.#totals.notSent > 0)
      throw new PingmillError(`${counted(this.#totals.notSent, 'record')} could not be sent`)
  }

  async #sendAll(records: AsyncIterable<RawRecord>, sender: PingSender): Promise<void> {
    const inspector = new PingInspector(limitsOf(this.#flags))
    const waiting: OutgoingPing[] = []
    let waitingBytes = 0
    let state = 'idle' as 'idle' | 'sending' | 'failed'
    let sending: Promise<void> | undefined
    const flush = (): void => {
      if (state !== 'idle' || waiting.length === 0) return
      state = 'sending'
      waitingBytes = 0
      sending = this.#sendBatch(waiting.splice(0), sender)
      sending.then(
        () => (state = 'idle'),
        () => (state = 'failed'),
      )
    }
    const timer = setInterval(flush, LINGER_MS)
    try {
      for await (const record of records) {
        waiting.push(inspector.inspect(record))
        waitingBytes += record.bytes.length
        if (waitingBytes < BATCH_BYTES && waiting.length < BATCH_RECORDS && state !== 'failed') continue
        await sending
        flush()
      }
      await sending
      flush()
      await sending
    } finally {
      clearInterval(timer)
    }
  }

  async #sendBatch(pings: readonly OutgoingPing[], sender: PingSender): Promise<void> {
    const refusals = await sender.send(pings)
    for (const ping of pings) {
      const why = refusals.get(ping)
      if (why) this.leaveOut(`${ping.origin} ${why}`)
      else {
        this.#totals.sent++
        this.#totals.bytes += ping.bytes.length
        if (!ping.envelope) this.#totals.unreadable++
      }
    }
    this.bar.show(this.#totals.bytes, 0)
  }

  #summary({ name }: PingSender): string {
    const { sent, unreadable, bytes } = this.#totals
    const doubt = unreadable > 0 ? ` Expect ${withCommas(unreadable)} to be rejected: not JSON, or past a limit.` : ''
    return `Sent ${counted(sent, 'record')} (${megabytes(bytes)}) to ${name}.${doubt}\n`
  }
}
