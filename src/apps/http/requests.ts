// What the routes share for reading a request and answering it.
import type { FastifyReply } from 'fastify'
import type { Page } from '../dashboard/page.js'

/** A request that cannot be answered as asked. It becomes `{"error": message, ...details}`. */
export class HttpError extends Error {
  override name = 'HttpError'
  readonly statusCode: number
  readonly details: object

  constructor(statusCode: number, message: string, details: object = {}) {
    super(message)
    this.statusCode = statusCode
    this.details = details
  }
}

export function parametersOf({ url }: { readonly url: string }): URLSearchParams {
  const at = url.indexOf('?')
  return new URLSearchParams(at < 0 ? '' : url.slice(at))
}

export function limitIn(parameters: URLSearchParams, usual: number, most: number): number {
  const text = parameters.get('limit')
  if (text === null) return usual
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= most) return Number(text)
  throw new HttpError(400, `limit must be a whole number from 1 to ${most}`)
}

/** A mistyped filter must not pass for an answer about everything. */
export function refuseUnknown(parameters: URLSearchParams, known: readonly string[]): void {
  const unknown = [...parameters.keys()].find((name) => !known.includes(name))
  if (unknown === undefined) return
  throw new HttpError(400, `there is no parameter ${JSON.stringify(unknown)}; there are ${known.join(', ')}`)
}

export function sendPage(reply: FastifyReply, { html, policy }: Page): FastifyReply {
  return reply
    .header('content-security-policy', `${policy}; frame-ancestors 'none'`)
    .type('text/html; charset=utf-8')
    .send(html)
}

export function sendJsonText(reply: FastifyReply, text: string): FastifyReply {
  return reply.type('application/json; charset=utf-8').send(text)
}
