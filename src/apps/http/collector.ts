// Mozilla's edge protocol. Firefox drops a ping on a 4xx answer and sends it again after any other failure.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Upload } from '../../decode/records.js'
import { causeOf, codeOf } from '../../util/errors.js'
import type { RefusedUpload } from './refused-uploads.js'

const TELEMETRY_PATH = /^\/submit\/telemetry(\/[^/]+){2}(\/[^/]*){4}$/
const NAMESPACE_PATH = /^\/submit(\/[^/]+){4}$/
const PATHS = '/submit/telemetry/ID/TYPE/APP/VERSION/CHANNEL/BUILD or /submit/NAMESPACE/TYPE/VERSION/ID'

/** The memory that all uploads may hold, from their first byte until they are stored. */
const HELD_BYTES = 64 << 20
/** What an upload holds beside its body. */
const OVERHEAD_BYTES = 4 << 10
/** A sender that is still writing cannot read a refusal, so this much more is taken and thrown away. */
const DISCARDED_BYTES = 16 << 20
const RETRY_SECONDS = '30'

/** An upload needs no credentials and its answer holds no secret, so a page of any origin may send one. */
const ANY_ORIGIN = ['access-control-allow-origin', '*'] as const
const PREFLIGHT_ANSWER = {
  'access-control-allow-methods': 'POST, PUT',
  'access-control-allow-headers': '*',
  'access-control-max-age': '86400',
}

export interface CollectorOptions {
  readonly maxBodyBytes: number
  readonly countryHeader?: string
  submit(upload: Upload): Promise<void>
  /** Microseconds since 1970. */
  now(): number
  stored(): void
  refused(upload: RefusedUpload): void
}

/** Without the query, and without the origin of a request that was sent as to a proxy. */
function pathOf({ url = '' }: IncomingMessage): string {
  return (url.startsWith('/') ? url : url.replace(/^https?:\/\/[^/]*/i, '')).split('?', 1)[0]
}

/**
 * The path as the edge protocol has it, or undefined if it is not of the protocol. Firefox and proxies join an address
 * and a path as they are, which leaves spare slashes. Those go only as far as needed, since a part may be empty.
 */
function edgePath(path: string): string | undefined {
  const rooted = path.replace(/^\/+/, '/')
  if (TELEMETRY_PATH.test(rooted) || NAMESPACE_PATH.test(rooted)) return rooted
  const bare = rooted.replace(/\/+/g, '/').replace(/\/$/, '')
  const form = bare.startsWith('/submit/telemetry/') ? TELEMETRY_PATH : NAMESPACE_PATH
  return [rooted.replace(/\/$/, ''), bare].find((candidate) => form.test(candidate))
}

/** Only the sign-in form is posted to any other route, so every other POST or PUT is an upload, if a misdirected one. */
export function isUpload(request: IncomingMessage, hasSignIn: boolean): boolean {
  const { method, headers } = request
  if (method !== 'POST' && method !== 'PUT') return /^\/+submit(\/|$)/.test(pathOf(request))
  return !(hasSignIn && pathOf(request) === '/' && /x-www-form-urlencoded/i.test(headers['content-type'] ?? ''))
}

/** Takes uploads on Node's own request and response: it judges no body, and this path must be short. */
export class Collector {
  readonly #options: CollectorOptions
  readonly #countryHeader: string | undefined
  readonly #mostHeld: number
  /** Connections on which the rest of a refused upload is still arriving. */
  readonly #discarding = new WeakSet<Socket>()
  #held = 0

  constructor(options: CollectorOptions) {
    this.#options = options
    this.#countryHeader = options.countryHeader?.toLowerCase()
    this.#mostHeld = Math.max(HELD_BYTES, 2 * options.maxBodyBytes)
  }

  /** `awaitsContinue` is for a sender that holds its body back until it is asked for it. */
  take(request: IncomingMessage, response: ServerResponse, awaitsContinue = false): void {
    const path = edgePath(pathOf(request))
    if (path !== undefined && request.headers.origin !== undefined) {
      response.setHeader(...ANY_ORIGIN)
      const isPreflight = request.method === 'OPTIONS' && 'access-control-request-method' in request.headers
      if (isPreflight) return void response.writeHead(204, PREFLIGHT_ANSWER).end()
    }
    const refusal = this.#refusalOf(request)
    if (path === undefined || refusal) {
      const [status, why] = path && refusal ? refusal : [404, `send pings to ${PATHS}`]
      this.#refuse(request, response, status, why)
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

  /** For a request that is too slow or is not HTTP. After Node's own 408 or 400, Firefox would drop the ping. */
  hangUp(error: Error, socket: Socket): void {
    const code = codeOf(error) ?? ''
    // A browser opens connections that it never uses.
    if (socket.bytesRead > 0 && !this.#discarding.has(socket)) {
      if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
        this.#options.refused({ status: 408, cause: 'the request took longer than --upload-timeout' })
      } else if (code.startsWith('HPE_')) {
        this.#options.refused({ status: 400, cause: `the request is cut short, or is not plain HTTP (${code})` })
      }
    }
    socket.destroy()
  }

  #refusalOf({ method, headers }: IncomingMessage): [status: number, why: string] | undefined {
    const { maxBodyBytes } = this.#options
    if (method !== 'POST' && method !== 'PUT') return [405, 'send pings with POST or PUT']
    if (headers['content-length'] === undefined) return [411, 'give a Content-Length']
    if (Number(headers['content-length']) > maxBodyBytes) {
      return [413, `a body may have at most ${maxBodyBytes} bytes; gzip it, or raise --max-body-size`]
    }
    return undefined
  }

  /** An upload keeps only these attributes, so that no sender's address is stored, whatever a proxy adds. */
  #attributesOf({ headers }: IncomingMessage, uri: string): Record<string, string> {
    const attributes: Record<string, string> = {
      submission_timestamp: new Date(this.#options.now() / 1000).toISOString(),
      uri,
    }
    const country = this.#countryHeader && headers[this.#countryHeader]
    if (typeof country === 'string' && /^[a-z]{2}$/i.test(country)) attributes.geo_country = country.toUpperCase()
    const tags = headers['x-source-tags']
    if (typeof tags === 'string') attributes.x_source_tags = tags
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
    this.#options.stored()
  }

  #refuse(request: IncomingMessage, response: ServerResponse, status: number, why: string): void {
    this.#begin(response, status, why, why)
    let discarded = 0
    this.#discarding.add(request.socket)
    request.on('end', () => {
      this.#discarding.delete(request.socket)
      response.end()
    })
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
    this.#options.refused({ status, cause, path: pathOf(response.req) })
  }
}
