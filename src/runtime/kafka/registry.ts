import { setTimeout as sleep } from 'node:timers/promises'
import type { SchemaRegistry } from '@kafkajs/confluent-schema-registry'
import type { AvroSchema } from '../../api/schema.js'
import { singleObjectHeader } from '../../state/versioned.js'
import { httpUrlOf, withoutSecrets } from '../../util/addresses.js'
import { causeOf, PingmillError, UsageError } from '../../util/errors.js'

const REQUEST_TIMEOUT_MS = 10_000
/** Confluent's framing has four bytes for it. */
const LARGEST_ID = 2 ** 31 - 1
const PASSING_STATUSES = [408, 429]
/** For an account that may not register, and for a registry that is read-only. */
const READ_ONLY_STATUSES = [401, 403, 405, 422]

/** The registry did not answer, or failed. It may yet come back. */
export class RegistryUnavailable extends PingmillError {
  override name = 'RegistryUnavailable'
}

/**
 * The client's plain requests. Its `register` also sets the subject's compatibility level, and refuses a subject
 * for which the registry's owner has chosen another.
 */
interface Api {
  Subject: Record<'register' | 'version', Request>
  Schema: Record<'find', Request>
}

type Answer = { readonly id?: unknown; readonly schema?: unknown; readonly version?: unknown }
type Request = (parameters: object) => Promise<{ data(): Answer | null }>

export interface RegistryAccess {
  /** A user and password may stand in the URL. */
  readonly registry?: string | undefined
  /** A bearer token for the registry. */
  readonly registryToken?: string | undefined
}

export function registryOf({ registry, registryToken }: RegistryAccess, patienceMs?: number): Registry | undefined {
  return registry === undefined ? undefined : new Registry(registry, { token: registryToken?.trim(), patienceMs })
}

/** A schema registry that speaks Confluent's API. */
export class Registry {
  /** For messages. */
  readonly address: string
  readonly #url: URL
  readonly #token: string | undefined
  readonly #patienceMs: number
  #client: SchemaRegistry | undefined

  constructor(url: string, { token, patienceMs = 15_000 }: { token?: string; patienceMs?: number } = {}) {
    const parsed = httpUrlOf(url.trim())
    if (!parsed) throw new UsageError(`the registry ${withoutSecrets(url)} is no address such as http://localhost:8081`)
    if (token && parsed.username) throw new UsageError('give the registry a token or a user and password, not both')
    if (token && !/^[!-~]+$/.test(token))
      throw new UsageError("the registry's token has a space or a character that no token has")
    this.#url = parsed
    this.#token = token
    this.address = withoutSecrets(url).replace(/\/$/, '')
    this.#patienceMs = patienceMs
  }

  /** The id of the schema under the subject. It is added if it is new, and looked up if this account may not add it. */
  async register(subject: string, schema: AvroSchema): Promise<number> {
    const body = { schema: JSON.stringify(schema) }
    try {
      return this.#idIn(await this.#ask((api) => api.Subject.register, { subject, body }))
    } catch (error) {
      if (error instanceof PingmillError) throw error
      let advice = statusOf(error) === 409 ? 'use another --app-id for a changed table' : 'check --registry'
      if (READ_ONLY_STATUSES.includes(statusOf(error) ?? 0)) {
        const found = await this.#lookUp(subject, schema)
        if (typeof found === 'number') return found
        if (found === 'absent')
          advice = 'it lacks this schema, so have those of "pingmill describe --format schemas" registered'
      }
      throw new PingmillError(`the registry at ${this.address} refused ${subject} (${wordsOf(error)}); ${advice}`)
    }
  }

  /** Undefined if the registry does not know the id. */
  async schemaOf(id: number): Promise<AvroSchema | undefined> {
    try {
      const schema = (await this.#ask((api) => api.Schema.find, { id })).schema
      if (typeof schema === 'string') return JSON.parse(schema)
      throw this.#notARegistry('a schema')
    } catch (error) {
      if (statusOf(error) === 404) return undefined
      if (error instanceof PingmillError) throw error
      throw new PingmillError(
        `the registry at ${this.address} refused schema ${id} (${wordsOf(error)}); check --registry`,
      )
    }
  }

  /** It reads the versions from the latest back, since some registries count a search by schema as a write. */
  async #lookUp(subject: string, schema: AvroSchema): Promise<number | 'absent' | 'refused'> {
    const wanted = singleObjectHeader(schema)
    for (let version: number | 'latest' = 'latest'; version === 'latest' || version > 0; ) {
      try {
        const answer: Answer = await this.#ask((api) => api.Subject.version, { subject, version })
        if (singleObjectHeader(JSON.parse(String(answer.schema))).equals(wanted)) return this.#idIn(answer)
        version = Math.min(Number(answer.version), version === 'latest' ? LARGEST_ID : version) - 1
      } catch (error) {
        if (error instanceof RegistryUnavailable) throw error
        if (statusOf(error) !== 404) return 'refused'
        version = version === 'latest' ? 0 : version - 1
      }
    }
    return 'absent'
  }

  #idIn({ id }: Answer): number {
    if (typeof id === 'number' && Number.isInteger(id) && id >= 0 && id <= LARGEST_ID) return id
    throw this.#notARegistry('a schema id')
  }

  #notARegistry(expected: string): PingmillError {
    const advice = 'check --registry, and that no sign-in page stands before it'
    return new PingmillError(
      `the registry at ${this.address} answered with something other than ${expected}; ${advice}`,
    )
  }

  async #ask(requestIn: (api: Api) => Request, parameters: object): Promise<Answer> {
    this.#client ??= await this.#connect()
    const request = requestIn((this.#client as unknown as { api: Api }).api)
    const headers = this.#token ? { authorization: `Bearer ${this.#token}` } : {}
    const deadline = Date.now() + this.#patienceMs
    for (;;) {
      try {
        return (await request({ ...parameters, headers, timeout: REQUEST_TIMEOUT_MS })).data() ?? {}
      } catch (error) {
        if (!isOutage(error)) throw error
        if (Date.now() >= deadline) {
          const advice = 'check that it runs, and --registry'
          throw new RegistryUnavailable(`cannot reach the registry at ${this.address} (${wordsOf(error)}); ${advice}`)
        }
        await sleep(250)
      }
    }
  }

  async #connect(): Promise<SchemaRegistry> {
    const { SchemaRegistry } = await import('@kafkajs/confluent-schema-registry')
    const [username, password] = [this.#url.username, this.#url.password].map(decodeURIComponent)
    const auth = username ? { username, password } : undefined
    const host = this.#url.origin + this.#url.pathname.replace(/\/$/, '')
    return new SchemaRegistry({ host, auth, clientId: 'pingmill', retry: { retries: 0 } })
  }
}

/** The client's message holds the whole answer, which from a proxy is a page. */
function wordsOf(error: unknown): string {
  return causeOf(error)
    .replace(/: \s*<.*/s, '')
    .replace(/\s+/g, ' ')
}

function statusOf(error: unknown): number | undefined {
  return error instanceof Error && 'status' in error ? Number(error.status) : undefined
}

/** The client reports a failure of the network as status 400. */
function isOutage(error: unknown): boolean {
  const status = statusOf(error) ?? 500
  return status >= 500 || PASSING_STATUSES.includes(status) || causeOf(error).includes('Error, status 400')
}
