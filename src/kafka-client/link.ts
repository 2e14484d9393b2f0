import type { Socket } from 'node:net'
import { causeOf, codeOf, PingmillError } from '../util/errors.js'
import { type KafkaConnection, withAdvice } from './connection.js'
import { ConnectionLost } from './failures.js'
import { API_KEYS, type Broker, brokerAt, type Exchange, REQUESTS } from './kafkajs.js'

const REQUEST_TIMEOUT_MS = 30_000

interface CallOptions {
  /** Returns an answer whose parts carry error codes, where kafkajs would throw the first of them. */
  readonly unchecked?: boolean
  readonly timeoutMs?: number
}

/** One connection to one broker, for one request at a time. Once broken it stays broken. */
export class Link {
  readonly #address: string
  readonly #connection: KafkaConnection
  readonly #broker: Broker
  #socket: Socket | undefined
  #broken: Error | undefined
  #interrupt: ((error: Error) => void) | undefined

  constructor(address: string, connection: KafkaConnection) {
    this.#address = address
    this.#connection = connection
    this.#broker = brokerAt(address, connection, (socket) => {
      this.#socket = socket
      if (this.#broken) socket.destroy()
      socket.on('error', (error) => this.close(this.#explained(error)))
      for (const event of ['end', 'close']) socket.on(event, () => this.close())
    })
  }

  get usable(): boolean {
    return !this.#broken
  }

  async open(): Promise<void> {
    try {
      await this.#guarded(() => this.#broker.connect(), 10_000)
    } catch (error) {
      this.close()
      if (error instanceof ConnectionLost || error instanceof PingmillError) throw error
      const message = `the broker at ${this.#address} refused the login (${causeOf(error)})`
      throw new PingmillError(withAdvice(message, this.#connection.advice?.login))
    }
  }

  /** Sends the newest version of a request that both kafkajs and the broker know. */
  call<Answer>(api: string, parameters: object, { unchecked, timeoutMs }: CallOptions = {}): Promise<Answer> {
    const { request, response } = this.#broker.lookupRequest<Answer>(API_KEYS[api], REQUESTS[api])(parameters)
    const parse = unchecked ? async (answer: Answer) => answer : response.parse
    return this.send({ request, response: { decode: response.decode, parse } }, timeoutMs)
  }

  send<Answer>(exchange: Exchange<Answer>, timeoutMs = REQUEST_TIMEOUT_MS): Promise<Answer> {
    return this.#guarded(() => this.#broker.connectionPool.pool[0].send(exchange), timeoutMs)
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

  async #guarded<Result>(start: () => Promise<Result>, timeoutMs: number): Promise<Result> {
    if (this.#broken) throw this.#broken
    const silent = (): void => this.close(new ConnectionLost(`${this.#address} did not answer in time`))
    const timer = setTimeout(silent, timeoutMs)
    try {
      return await new Promise<Result>((resolve, reject) => {
        this.#interrupt = reject
        start().then(resolve, reject)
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
    if (this.#connection.tls && /CERT|SIGNATURE|ERR_SSL|ERR_TLS|ERR_OSSL/.test(codeOf(error) ?? '')) {
      const why = error.message.trim().split('\n')[0]
      return new PingmillError(withAdvice(`TLS with ${this.#address} failed (${why})`, this.#connection.advice?.tls))
    }
    return new ConnectionLost(`${this.#address}: ${causeOf(error)}`)
  }
}
