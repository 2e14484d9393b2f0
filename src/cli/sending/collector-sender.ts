import http from 'node:http'
import https from 'node:https'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import pLimit from 'p-limit'
import { DUMP_2014 } from '../../api/ping.js'
import { isAutomated } from '../../decode/envelope.js'
import { isGzip } from '../../decode/records.js'
import { type OutgoingPing, type PingSender, uriOf } from '../../runtime/kafka/tools/outgoing-ping.js'
import { httpUrlOf, withoutSecrets } from '../../util/addresses.js'
import { backoffMs } from '../../util/concurrency.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { groupBy } from '../../util/group-by.js'

const UPLOADS_AT_ONCE = 32
const ANSWER_WITHIN_MS = 60_000
const RETRY_FOR_MS = 10 * 60_000
const SHORTEST_PAUSE_MS = 250
const LONGEST_PAUSE_MS = 60_000
const RETRIED_STATUSES = [408, 429, 502, 503, 504]
const TOO_LARGE_STATUSES = [413, 414, 431]
const EDGE_PATH = /^\/submit(\/telemetry(\/[\w.%~{}+-]+){6}|(\/[\w.%~{}+-]+){4})$/

interface CollectorSenderOptions {
  readonly countryHeader?: string
  notify(notice: string): void
}

interface Answer {
  /** Undefined if no answer came. */
  readonly status?: number
  readonly reason: string
  readonly retryAfterMs?: number
}

/** Uploads records as Firefox does. One that is sent twice, for want of an answer, counts as a duplicate. */
export class CollectorSender implements PingSender {
  readonly name: string
  readonly #url: URL
  readonly #base: string
  readonly #protocol: typeof http | typeof https
  readonly #agent: http.Agent
  readonly #options: CollectorSenderOptions
  readonly #closing = new AbortController()
  #hasAnswered = false
  #isWaiting = false

  constructor(url: string, options: CollectorSenderOptions) {
    this.#url = httpUrlOf(url) ?? new URL(url)
    this.#base = this.#url.pathname.replace(/(\/submit)?\/*$/, '')
    this.name = withoutSecrets(url).replace(/(\/submit)?\/*$/, '')
    this.#protocol = this.#url.protocol === 'https:' ? https : http
    this.#agent = new this.#protocol.Agent({ keepAlive: true })
    this.#options = options
  }

  async send(pings: readonly OutgoingPing[]): Promise<Map<OutgoingPing, string>> {
    const refusals = new Map<OutgoingPing, string>()
    const clients = groupBy(pings, ({ clientId, origin }) => clientId ?? origin).values()
    const inTurn = pLimit(UPLOADS_AT_ONCE)
    const uploadInOrder = async (own: readonly OutgoingPing[]): Promise<void> => {
      for (const ping of own) {
        const refusal = await this.#upload(ping)
        if (refusal) refusals.set(ping, refusal)
      }
    }
    await Promise.all([...clients].map((own) => inTurn(uploadInOrder, own)))
    return refusals
  }

  close(): void {
    this.#closing.abort()
    this.#agent.destroy()
  }

  /** Tries until the ping is taken. Returns the reason if the collector will never take it. */
  async #upload(ping: OutgoingPing): Promise<string | undefined> {
    const { origin, envelope } = ping
    if (envelope?.type === DUMP_2014) return 'is a 2014 dump line, which no collector takes; use --brokers'
    const deadline = Date.now() + RETRY_FOR_MS
    for (let failures = 1; ; failures++) {
      this.#closing.signal.throwIfAborted()
      const { status, reason, retryAfterMs } = await this.#post(ping)
      this.#hasAnswered ||= status !== undefined
      if (status !== undefined && !RETRIED_STATUSES.includes(status)) {
        this.#isWaiting = false
        if (status < 300) return undefined
        if (TOO_LARGE_STATUSES.includes(status)) return `is too large for the collector (${reason})`
        throw new PingmillError(`${this.name} refused ${origin} (${reason}); check --url`)
      }
      if (!this.#hasAnswered || Date.now() > deadline) {
        throw new PingmillError(`cannot send to ${this.name} (${reason}); check that it runs, and --url`)
      }
      if (!this.#isWaiting) this.#options.notify(`${this.name} cannot take pings now (${reason}); trying again.`)
      this.#isWaiting = true
      const pauseMs = retryAfterMs ?? backoffMs(failures, SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS)
      await sleep(Math.min(Math.max(pauseMs, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS))
    }
  }

  /** Not `fetch`, which would rewrite the path, and with it the document id. */
  #post(ping: OutgoingPing): Promise<Answer> {
    const { bytes, attributes, envelope } = ping
    const { countryHeader } = this.#options
    const country = envelope?.country ?? ''
    const body = isGzip(bytes) ? bytes : gzipSync(bytes)
    const headers = {
      'content-type': 'application/json; charset=UTF-8',
      'content-encoding': 'gzip',
      'content-length': body.length,
      // A header cannot hold all that a file's tags can, and no other tag has an effect.
      ...(envelope && isAutomated(envelope) && { 'x-source-tags': 'automation' }),
      ...(countryHeader && /^[a-z]{2}$/i.test(country) && { [countryHeader]: country }),
    }
    const uri = attributes?.uri ?? ''
    const path = this.#base + (EDGE_PATH.test(uri) && !/\/(\.|%2e){1,2}(\/|$)/i.test(uri) ? uri : uriOf(ping))
    const options = { method: 'POST', path, headers, agent: this.#agent, timeout: ANSWER_WITHIN_MS }
    return new Promise((resolve) => {
      const request = this.#protocol.request(this.#url, options, async (response) => {
        const [said] = (await text(response).catch(() => '')).slice(0, 200).split('\n')
        const seconds = Number.parseInt(response.headers['retry-after'] ?? '', 10)
        const reason = `${response.statusCode} ${said || response.statusMessage}`
        resolve({ status: response.statusCode, reason, retryAfterMs: seconds >= 0 ? seconds * 1000 : undefined })
      })
      request.on('timeout', () => request.destroy(new Error('it did not answer')))
      request.on('error', (error) => resolve({ reason: causeOf(error) })).end(body)
    })
  }
}
