// Who may read. Uploads and the health routes are open to all, and never come here.
import { createHmac, timingSafeEqual } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { signInPage } from '../dashboard/page.js'
import { HttpError, parametersOf, sendPage } from './requests.js'

const COOKIE = 'pingmill'
const COOKIE_SECONDS = 30 * 86_400
const PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-forwarded-host', 'x-real-ip']

/** Hashes have one length, so they compare in constant time. The cookie holds the hash, and not the token. */
function hashOf(token: string): string {
  return createHmac('sha256', token).update('pingmill dashboard').digest('base64url')
}

function equalsInConstantTime(a: string, b: string): boolean {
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

function isSignedIn({ authorization, cookie = '' }: IncomingHttpHeaders, tokenHash: string): boolean {
  const token = tokenIn(authorization)
  if (token !== undefined && equalsInConstantTime(hashOf(token), tokenHash)) return true
  return cookie.split(';').some((pair) => equalsInConstantTime(pair.trim(), `${COOKIE}=${tokenHash}`))
}

/** A page on another site can point its own name at 127.0.0.1, but cannot change the name that the browser sends. */
async function requireLoopback({ headers }: FastifyRequest): Promise<void> {
  if (!isLoopback((headers.host ?? '').replace(/:\d+$/, ''))) {
    throw new HttpError(403, 'without --token this is served only as localhost or 127.0.0.1')
  }
  if (PROXY_HEADERS.some((name) => name in headers)) {
    throw new HttpError(403, 'without --token this is not served through a proxy')
  }
}

function requireToken(app: FastifyInstance, token: string): void {
  const tokenHash = hashOf(token)
  const askForToken = (reply: FastifyReply, wasWrong: boolean): FastifyReply =>
    sendPage(reply.code(401).header('www-authenticate', 'Bearer'), signInPage(wasWrong))
  const signIn = (request: FastifyRequest, reply: FastifyReply, given: string): FastifyReply => {
    if (!equalsInConstantTime(hashOf(given.trim()), tokenHash)) return askForToken(reply, true)
    const secure = request.headers['x-forwarded-proto'] === 'https' ? '; Secure' : ''
    reply.header('set-cookie', `${COOKIE}=${tokenHash}; Max-Age=${COOKIE_SECONDS}; HttpOnly; SameSite=Lax${secure}`)
    // The rest of the address holds the dashboard's filters.
    const filters = parametersOf(request)
    filters.delete('token')
    return reply.redirect(filters.size > 0 ? `./?${filters}` : './', 303)
  }

  app.addHook('onRequest', async (request, reply) => {
    const isDashboard = request.routeOptions.url === '/'
    if (isDashboard && request.method === 'POST') return
    const given = isDashboard ? parametersOf(request).get('token') : null
    // A token has no spaces, so one here is a "+" that was pasted into the address as it is.
    if (given !== null) return signIn(request, reply, given.replaceAll(' ', '+'))
    if (isSignedIn(request.headers, tokenHash)) return
    if (isDashboard) return askForToken(reply, false)
    reply.header('www-authenticate', 'Bearer')
    throw new HttpError(401, 'give the --token, as "Authorization: Bearer TOKEN"')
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
  if (token === undefined) app.addHook('onRequest', requireLoopback)
  else requireToken(app, token)
}

/** Whether a host name or address can only mean this machine. */
export function isLoopback(host: string): boolean {
  return /^(localhost\.?|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host)
}
