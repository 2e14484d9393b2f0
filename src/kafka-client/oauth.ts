// SASL OAUTHBEARER (RFC 7628). No error here quotes a token, a secret, a command or its output, since errors are logged.
import { exec } from 'node:child_process'
import { causeOf, codeOf, PingmillError } from '../util/errors.js'
import type { ClientCredentials, OAuthLogin, TokenCommand } from './connection.js'
import { KafkaUnavailable } from './failures.js'

export const TOKEN_TIMEOUT_MS = 20_000
/** Assumed of a token that does not say when it expires. */
const DEFAULT_LIFETIME_MS = 120_000
const TOKEN_SYNTAX = /^[\w.~+/-]+=*$/
/** A shell's statuses for a command that cannot be run or found. */
const CANNOT_RUN = ['126', '127']
const LENGTH_BYTES = 4

interface Token {
  readonly value: string
  readonly renewAt: number
  readonly expiresAt: number
}

/** kafkajs's way to send one SASL message. Both messages start with their length. */
type SaslExchange = (exchange: {
  request: { encode(): Promise<Buffer> }
  response: { decode(bytes: Buffer): Promise<Buffer>; parse(bytes: Buffer): Promise<Buffer> }
}) => Promise<Buffer>

function fieldsOf(json: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(json))
  } catch {
    return {}
  }
}

function tokenIn(text: string, source: string): Token {
  const { access_token: value = text.trim(), expires_in: seconds } = fieldsOf(text)
  if (typeof value !== 'string' || !TOKEN_SYNTAX.test(value)) {
    throw new PingmillError(`${source} gave neither a token nor JSON with an access_token`)
  }
  const { exp } = fieldsOf(Buffer.from(value.split('.')[1] ?? '', 'base64url').toString())
  const now = Date.now()
  const lifetimeMs = Number(seconds) * 1000 || Number(exp) * 1000 - now || DEFAULT_LIFETIME_MS
  return { value, renewAt: now + lifetimeMs / 2, expiresAt: now + lifetimeMs }
}

async function requestToken({ tokenUrl, clientId, clientSecret, scope }: ClientCredentials): Promise<Token> {
  if (!URL.canParse(tokenUrl)) throw new PingmillError('the address of the token endpoint is not a URL')
  const { origin, pathname, search } = new URL(tokenUrl)
  const source = `the token endpoint ${origin}${pathname}`
  const credentials = [clientId, clientSecret].map(encodeURIComponent).join(':')
  const [status, text] = await fetch(origin + pathname + search, {
    method: 'POST',
    headers: { authorization: `Basic ${btoa(credentials)}`, accept: 'application/json' },
    body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) }),
    redirect: 'manual',
    signal: AbortSignal.timeout(TOKEN_TIMEOUT_MS),
  })
    .then(async (response) => [response.status, await response.text()] as const)
    .catch((error) => {
      throw new KafkaUnavailable(`cannot reach ${source} (${causeOf(error.cause ?? error)})`)
    })
  if (status === 200) return tokenIn(text, source)
  if (status >= 500 || status === 408 || status === 429) throw new KafkaUnavailable(`${source} answered ${status}`)
  const reason = /^(in|un)[a-z]+_[a-z_]+$/.exec(String(fieldsOf(text).error))?.[0] ?? 'no reason'
  throw new PingmillError(`${source} refused with ${status} (${reason}); check the client's id, secret and scope`)
}

async function runForToken({ command }: TokenCommand): Promise<Token> {
  const printed = await new Promise<string>((resolve, reject) => {
    const child = exec(command, { timeout: TOKEN_TIMEOUT_MS, killSignal: 'SIGKILL' }, (error, stdout) => {
      if (!error) return resolve(stdout)
      const how = error.signal ? 'did not finish' : `exited with ${codeOf(error)}`
      const Failure = CANNOT_RUN.includes(codeOf(error) ?? '') ? PingmillError : KafkaUnavailable
      reject(new Failure(`the token command ${how}; run it by hand to see why`))
    })
    child.stdin?.end()
  })
  return tokenIn(printed, 'the token command')
}

/** Keeps one token for all connections, and renews it halfway through its life. */
class TokenCache {
  readonly #login: OAuthLogin
  #token: Token | undefined
  #renewing: Promise<Token> | undefined

  constructor(login: OAuthLogin) {
    this.#login = login
  }

  async get(): Promise<string> {
    if (this.#token && Date.now() < this.#token.renewAt) return this.#token.value
    this.#renewing ??= this.#renew().finally(() => (this.#renewing = undefined))
    return (await this.#renewing).value
  }

  forget(): void {
    this.#token = undefined
  }

  async #renew(): Promise<Token> {
    try {
      this.#token = await ('command' in this.#login ? runForToken(this.#login) : requestToken(this.#login))
    } catch (error) {
      // The token in hand bridges an outage of its issuer, which is asked again halfway to the expiry.
      const leftMs = (this.#token?.expiresAt ?? 0) - Date.now()
      if (!this.#token || leftMs < 2000) throw error
      this.#token = { ...this.#token, renewAt: Date.now() + leftMs / 2 }
    }
    return this.#token
  }
}

const caches = new WeakMap<OAuthLogin, TokenCache>()

/** Logs in on one connection. kafkajs's own version takes a broker's refusal for success. */
export async function sendToken(login: OAuthLogin, exchange: SaslExchange): Promise<void> {
  const cache = caches.get(login) ?? new TokenCache(login)
  caches.set(login, cache)
  const extensions = Object.entries(login.extensions ?? {}).map(([name, value]) => `${name}=${value}`)
  const message = Buffer.from(['n,,', `auth=Bearer ${await cache.get()}`, ...extensions, '', ''].join('\x01'))
  const length = Buffer.alloc(LENGTH_BYTES)
  length.writeInt32BE(message.length)
  const challenge = await exchange({
    request: { encode: async () => Buffer.concat([length, message]) },
    response: { decode: async (bytes) => bytes.subarray(LENGTH_BYTES), parse: async (bytes) => bytes },
  })
  if (challenge.length === 0) return
  cache.forget()
  const error = new Error(`the token was not accepted: ${fieldsOf(challenge.toString()).status}`)
  throw Object.assign(error, { name: 'KafkaJSSASLAuthenticationError' })
}
