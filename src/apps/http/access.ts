// Who may read. Uploads and the health routes are open to all, and never come here.
import { createHmac, timingSafeEqual } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { signInPage } from '../dashboard/page.js'
import { isLoopback } from './loopback.js'
import { parametersOf } from './parameters.js'
import { Refusal } from './refusal.js'
import { sendPage } from './send.js'

const COOKIE = 'pingmill'
const COOKIE_SECONDS = 30 * 86_400
const PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-forwarded-host', 'x-real-ip']

/** Of one length, so that they compare in constant time. The cookie holds this, and not the token. */
function digestOf(token: string): string {
  return createHmac('sha256', token).update('pingmill dashboard').digest('base64url')
}

function same(a: string, b: string): boolean {
  const [first, second] = [Buffer.from(a), Buffer.from(b)]
  return first.length === second.length && timingSafeEqual(first, second)
}

/** A bearer token, or the password of basic authentication. */
function tokenIn(authorization = ''): string | undefined {
  const [, scheme = '', credentials] = /^(\w+) +(.+)$/.exec(authorization) ?? []
  if (scheme.toLowerCase() === 'bearer') return credentials
  if (scheme.toLowerCase() !== 'basic') return undefined
  const pair = Buffer.from(credentials, 'base64').toString()
  return pair.slice(pair.indexOf(':') + 1)
}

function isSignedIn({ authorization, cookie = '' }: IncomingHttpHeaders, digest: string): boolean {
  const token = tokenIn(authorization)
  if (token !== undefined && same(digestOf(token), digest)) return true
  return cookie.split(';').some((pair) => same(pair.trim(), `${COOKIE}=${digest}`))
}

/** A page on another site can point its own name at 127.0.0.1, but cannot change the name that the browser sends. */
async function refuseStrangers({ headers }: FastifyRequest): Promise<void> {
  if (!isLoopback((headers.host ?? '').replace(/:\d+$/, ''))) {
    throw new Refusal(403, 'without --token this is served only as localhost or 127.0.0.1')
  }
  if (PROXY_HEADERS.some((name) => name in headers)) {
    throw new Refusal(403, 'without --token this is not served through a proxy')
  }
}

function requireToken(app: FastifyInstance, token: string): void {
  const digest = digestOf(token)
  const askForToken = (reply: FastifyReply, wasWrong: boolean): FastifyReply =>
    sendPage(reply.code(401).header('www-authenticate', 'Bearer'), signInPage(wasWrong))
  const signIn = ({ headers }: FastifyRequest, reply: FastifyReply, given: string): FastifyReply => {
    if (!same(digestOf(given.trim()), digest)) return askForToken(reply, true)
    const secure = headers['x-forwarded-proto'] === 'https' ? '; Secure' : ''
    reply.header('set-cookie', `${COOKIE}=${digest}; Max-Age=${COOKIE_SECONDS}; HttpOnly; SameSite=Lax${secure}`)
    return reply.redirect('./', 303)
  }

  app.addHook('onRequest', async (request, reply) => {
    const isDashboard = request.routeOptions.url === '/'
    if (isDashboard && request.method === 'POST') return
    const given = isDashboard ? parametersOf(request).get('token') : null
    // A token has no spaces, so one here is a "+" that was pasted into the address as it is.
    if (given !== null) return signIn(request, reply, given.replaceAll(' ', '+'))
    if (isSignedIn(request.headers, digest)) return
    if (isDashboard) return askForToken(reply, false)
    reply.header('www-authenticate', 'Bearer')
    throw new Refusal(401, 'give the --token, as "Authorization: Bearer TOKEN"')
  })
  app.addContentTypeParser('application/x-www-form-urlencoded', { parseAs: 'string' }, (_request, body, done) =>
    done(null, body),
  )
  app.post('/', (request, reply) => {
    const form = new URLSearchParams(typeof request.body === 'string' ? request.body : '')
    return signIn(request, reply, form.get('token') ?? '')
  })
}

/** Guards every route of `app`. */
export function restrictAccess(app: FastifyInstance, token: string | undefined): void {
  if (token === undefined) app.addHook('onRequest', refuseStrangers)
  else requireToken(app, token)
}
