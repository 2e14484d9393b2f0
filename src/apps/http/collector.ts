// Mozilla's edge protocol. Firefox drops a ping on a 4xx answer and sends it again after any other failure.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Upload } from '../../engine/service.js'
import { causeOf } from '../../util/errors.js'

const TELEMETRY_PATH = /^\/submit\/telemetry(\/[^/]+){2}(\/[^/]*){4}$/
const NAMESPACE_PATH = /^\/submit(\/[^/]+){4}$/
const PATHS = '/submit/telemetry/ID/TYPE/APP/VERSION/CHANNEL/BUILD or /submit/NAMESPACE/TYPE/VERSION/ID'

/** Over all uploads, from their first byte until they are stored. */
const HELD_BYTES = 64 << 20
/** What an upload holds beside its body. */
const OVERHEAD_BYTES = 4 << 10
/** A sender that is still writing cannot read a refusal, so this much more is taken and thrown away. */
const DISCARDED_BYTES = 16 << 20
const RETRY_SECONDS = '30'

export interface CollectorOptions {
  readonly maxBodyBytes: number
  readonly countryHeader?: string
  submit(upload: Upload): Promise<void>
  /** Is told of every answer, and for a 503 of its cause. */
  answered(status: number, cause?: string): void
}

/** The path and query, also of a request that was sent as to a proxy. */
function targetOf({ url = '' }: IncomingMessage): string {
  return url.startsWith('/') ? url : url.replace(/^https?:\/\/[^/]*/i, '')
}

export function isUpload(request: IncomingMessage): boolean {
  return /^\/submit(?:$|[/?])/.test(targetOf(request))
}

/** Takes uploads on Node's own request and response: it judges no body, and this path must be short. */
export class Collector {
  readonly #options: CollectorOptions
  readonly #countryHeader: string | undefined
  readonly #mostHeld: number
  #held = 0

  constructor(options: CollectorOptions) {
    this.#options = options
    this.#countryHeader = options.countryHeader?.toLowerCase()
    this.#mostHeld = Math.max(HELD_BYTES, 2 * options.maxBodyBytes)
  }

  /** `awaitsContinue` is for a sender that holds its body back until it is asked for it. */
  take(request: IncomingMessage, response: ServerResponse, awaitsContinue = false): void {
    const [path] = targetOf(request).split('?', 1)
    const refusal = this.#refusalOf(request, path)
    if (refusal) {
      this.#refuse(request, response, ...refusal)
      if (awaitsContinue) response.end()
      return
    }
    if (awaitsContinue) response.writeContinue()

    const chunks: Buffer[] = []
    let held = 0
    const release = (): void => {
      this.#held -= held
      held = 0
    }
    const onData = (chunk: Buffer): void => {
      const cost = chunk.length + (chunks.length === 0 ? OVERHEAD_BYTES : 256)
      chunks.push(chunk)
      held += cost
      this.#held += cost
      if (this.#held <= this.#mostHeld) return
      request.off('data', onData).off('end', onEnd)
      chunks.length = 0
      release()
      this.#refuse(request, response, 503, 'too many uploads are waiting; send it again later')
    }
    const onEnd = (): void => {
      request.off('close', release)
      const body = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)
      void this.#store({ attributes: this.#attributesOf(request, path), body }, response).finally(release)
    }
    request.on('data', onData).on('end', onEnd).on('close', release)
  }

  #refusalOf({ method, headers }: IncomingMessage, path: string): [status: number, why: string] | undefined {
    const { maxBodyBytes } = this.#options
    if (!TELEMETRY_PATH.test(path) && !NAMESPACE_PATH.test(path)) return [404, `send pings to ${PATHS}`]
    if (method !== 'POST' && method !== 'PUT') return [405, 'send pings with POST or PUT']
    if (headers['content-length'] === undefined) return [411, 'give a Content-Length']
    if (Number(headers['content-length']) > maxBodyBytes) {
      return [413, `a body may have at most ${maxBodyBytes} bytes; gzip it, or raise --max-body-size`]
    }
    return undefined
  }

  /** Only these are kept, so that no address is, whatever a proxy adds. */
  #attributesOf({ headers }: IncomingMessage, uri: string): Record<string, string> {
    const attributes: Record<string, string> = { submission_timestamp: new Date().toISOString(), uri }
    const country = this.#countryHeader && headers[this.#countryHeader]
    if (typeof country === 'string' && /^[a-z]{2}$/i.test(country)) attributes.geo_country = country.toUpperCase()
    return attributes
  }

  async #store(upload: Upload, response: ServerResponse): Promise<void> {
    try {
      await this.#options.submit(upload)
    } catch (error) {
      // The cause names paths and brokers, which are no business of the sender's.
      this.#begin(response, 503, 'the ping cannot be stored now; send it again later', causeOf(error))
      response.end()
      return
    }
    response.writeHead(200, { 'content-length': '0' }).end()
    this.#options.answered(200)
  }

  #refuse(request: IncomingMessage, response: ServerResponse, status: number, why: string): void {
    this.#begin(response, status, why, why)
    let discarded = 0
    request.on('end', () => response.end())
    request.on('data', (chunk: Buffer) => {
      discarded += chunk.length
      if (discarded > DISCARDED_BYTES) request.destroy()
    })
  }

  #begin(response: ServerResponse, status: number, why: string, cause: string): void {
    response.writeHead(status, {
      'content-type': 'text/plain; charset=utf-8',
      'content-length': why.length + 1,
      ...(status === 405 && { allow: 'POST, PUT' }),
      ...(status === 503 && { 'retry-after': RETRY_SECONDS }),
    })
    response.write(`${why}\n`)
    this.#options.answered(status, status === 503 ? cause : undefined)
  }
}
