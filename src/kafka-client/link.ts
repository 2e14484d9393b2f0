import type { Socket } from 'node:net'
import { causeOf, codeOf, PingmillError } from '../util/errors.js'
import { type KafkaConnection, type Throttle, withAdvice } from './connection.js'
import { ConnectionLost, errorOfCode, type Subject } from './failures.js'
import type { Api } from './flexible.js'
import { API_KEYS, type Broker, brokerAt, type Exchange, REQUESTS } from './kafkajs.js'
import { sendToken, TOKEN_TIMEOUT_MS } from './oauth.js'

const REQUEST_TIMEOUT_MS = 30_000
const OPEN_TIMEOUT_MS = 10_000

interface CallOptions {
  /** Returns an answer whose parts carry error codes, where kafkajs would throw the first of them. */
  readonly unchecked?: boolean
  readonly timeoutMs?: number
  readonly subject?: Subject
}

/** kafkajs gives the throttle time one name or the other, by the version of the request. */
interface Throttled {
  throttleTime?: number
  clientSideThrottleTime?: number
}

/**
 * What brokers have asked of one client. A wait holds for one kind of request at one broker, on any connection: a new
 * connection must not dodge a quota, and a produce quota must not delay a heartbeat or the end of a transaction.
 */
export class Throttles {
  totalMs = 0
  readonly #until = new Map<string, Map<string, number>>()

  add({ broker, api, ms }: Throttle): void {
    const byBroker = this.#until.get(api) ?? new Map<string, number>()
    this.#until.set(api, byBroker.set(broker, performance.now() + Math.max(ms, this.leftMs(api, broker))))
    this.totalMs += ms
  }

  /** The longest wait at any broker, unless one is given. */
  leftMs(api: string, broker?: string): number {
    const waits = [...(this.#until.get(api) ?? [])].filter(([address]) => address === (broker ?? address))
    return Math.max(0, ...waits.map(([, until]) => until - performance.now()))
  }
}

function saslOptions({ sasl }: KafkaConnection): object | undefined {
  // A copy, since kafkajs writes into it.
  if (sasl?.mechanism !== 'oauthbearer') return sasl && { ...sasl }
  type Context = { saslAuthenticate: Parameters<typeof sendToken>[1] }
  return {
    mechanism: sasl.mechanism,
    authenticationProvider: ({ saslAuthenticate }: Context) => ({
      authenticate: () => sendToken(sasl, saslAuthenticate),
    }),
  }
}

/** The code in an error that kafkajs threw for an answer. Of a code that it does not know, it keeps only the text. */
function codeIn(error: Error): number | undefined {
  if (!error.name.startsWith('KafkaJS') || !('type' in error && 'code' in error)) return undefined
  return Number(/^Unknown error code (\d+)/.exec(error.message)?.[1] ?? error.code)
}

/** One connection to one broker, for one request at a time. Once broken it stays broken. */
export class Link {
  readonly #address: string
  readonly #connection: KafkaConnection
  readonly #broker: Broker
  readonly #throttles: Throttles
  /** A broker reads nothing from a throttled connection until this time. */
  #mutedUntil = 0
  #socket: Socket | undefined
  #broken: Error | undefined
  #interrupt: ((error: Error) => void) | undefined

  constructor(address: string, connection: KafkaConnection, throttles: Throttles) {
    this.#throttles = throttles
    this.#address = address
    this.#connection = connection
    this.#broker = brokerAt(address, connection, saslOptions(connection), (socket) => {
      this.#socket = socket
      if (this.#broken) socket.destroy()
      socket.on('error', (error) => this.close(this.#explained(error)))
      for (const event of ['end', 'close']) socket.on(event, () => this.close())
    })
  }

  get usable(): boolean {
    return !this.#broken
  }

  get isMuted(): boolean {
    return performance.now() < this.#mutedUntil
  }

  async open(): Promise<void> {
    const tokenMs = this.#connection.sasl?.mechanism === 'oauthbearer' ? TOKEN_TIMEOUT_MS : 0
    try {
      await this.#guarded(() => this.#broker.connect(), OPEN_TIMEOUT_MS + tokenMs)
    } catch (error) {
      throw this.#failedLogin(error)
    }
  }

  supports({ apiKey, apiVersion }: Api): boolean {
    const range = this.#broker.versions[apiKey]
    return range !== undefined && range.minVersion <= apiVersion && apiVersion <= range.maxVersion
  }

  /** Sends the newest version of a request that both kafkajs and the broker know. */
  call<Answer>(api: string, parameters: object, options: CallOptions = {}): Promise<Answer> {
    const { request, response } = this.#broker.lookupRequest<Answer>(API_KEYS[api], REQUESTS[api])(parameters)
    return this.send({ request, response: options.unchecked ? { decode: response.decode } : response }, options)
  }

  /** Waits out any throttle first, which does not count against the timeout. */
  async send<Answer>({ request, response }: Exchange<Answer>, options: CallOptions = {}): Promise<Answer> {
    const { timeoutMs = REQUEST_TIMEOUT_MS, subject } = options
    const api = request.apiName
    const [connection] = this.#broker.connectionPool.pool
    const waitMs = Math.max(this.#throttles.leftMs(api, this.#address), this.#mutedUntil - performance.now())
    // The answer is decoded below, so an error code that kafkajs throws here comes from a renewed login.
    const raw = { decode: async (bytes: Buffer) => bytes, parse: async (bytes: Buffer) => bytes }
    const bytes = await this.#guarded(() => connection.send({ request, response: raw }), timeoutMs, waitMs).catch(
      (error) => {
        throw /^KafkaJS(SASL|Protocol)/.test(error.name) ? this.#failedLogin(error) : error
      },
    )
    try {
      const answer = await response.decode(bytes)
      const { throttleTime, clientSideThrottleTime } = answer as Throttled
      this.#throttle(api, clientSideThrottleTime || throttleTime || 0)
      return response.parse ? await response.parse(answer) : answer
    } catch (error) {
      const code = error instanceof Error ? codeIn(error) : undefined
      throw code === undefined ? error : errorOfCode(code, subject, { cause: error })
    }
  }

  close(reason: Error = new ConnectionLost(`${this.#address} closed the connection`)): void {
    if (this.#broken) return
    this.#broken = reason
    this.#interrupt?.(reason)
    const [connection] = this.#broker.connectionPool.pool
    connection.rejectRequests(reason)
    // With an error, so that kafkajs also drops its timer for a connection that is still opening.
    this.#socket?.destroy(reason)
  }

  #throttle(api: string, ms: number): void {
    if (ms <= 0) return
    const throttle = { broker: this.#address, api, ms }
    this.#mutedUntil = performance.now() + ms
    this.#throttles.add(throttle)
    this.#connection.onThrottle?.(throttle)
  }

  /** Closes the link. Any error that is not already explained comes from the login. */
  #failedLogin(error: unknown): Error {
    this.close()
    if (error instanceof ConnectionLost || error instanceof PingmillError) return error
    const message = `the broker at ${this.#address} refused the login (${causeOf(error)})`
    return new PingmillError(withAdvice(message, this.#connection.advice?.login))
  }

  async #guarded<Result>(start: () => Promise<Result>, timeoutMs: number, waitMs = 0): Promise<Result> {
    if (this.#broken) throw this.#broken
    const silent = (): void => this.close(new ConnectionLost(`${this.#address} did not answer in time`))
    let timer: NodeJS.Timeout | undefined
    try {
      return await new Promise<Result>((resolve, reject) => {
        this.#interrupt = reject
        const begin = (): void => {
          timer = setTimeout(silent, timeoutMs)
          start().then(resolve, reject)
        }
        if (waitMs > 0) timer = setTimeout(begin, waitMs)
        else begin()
      })
    } catch (error) {
      if (!(error instanceof Error && error.name.startsWith('KafkaJSConnection'))) throw error
      this.close(this.#explained(error))
      throw this.#broken
    } finally {
      clearTimeout(timer)
      this.#interrupt = undefined
    }
  }

  #explained(error: Error): Error {
    // For a key that cannot be opened, kafkajs keeps OpenSSL's message and drops its code.
    if (
      this.#connection.tls &&
      /CERT|SIGNATURE|ERR_SSL|ERR_TLS|ERR_OSSL| routines:/.test(`${codeOf(error)} ${error.message}`)
    ) {
      const why = error.message.trim().split('\n')[0]
      return new PingmillError(withAdvice(`TLS with ${this.#address} failed (${why})`, this.#connection.advice?.tls))
    }
    return new ConnectionLost(`${this.#address}: ${causeOf(error)}`)
  }
}
