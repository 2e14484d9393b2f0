import { setTimeout as sleep } from 'node:timers/promises'
import type { SchemaRegistry } from '@kafkajs/confluent-schema-registry'
import type { AvroSchema } from '../../api/schema.js'
import { httpUrlOf, withoutSecrets } from '../../util/addresses.js'
import { causeOf, PingmillError, UsageError } from '../../util/errors.js'

const REQUEST_TIMEOUT_MS = 10_000
/** Confluent's framing has four bytes for it. */
const LARGEST_ID = 2 ** 31 - 1
const PASSING_STATUSES = [408, 429]

/** The registry did not answer, or failed. It may yet come back. */
export class RegistryUnavailable extends PingmillError {
  override name = 'RegistryUnavailable'
}

/**
 * The client's plain requests. Its `register` also sets the subject's compatibility level, and refuses a subject
 * for which the registry's owner has chosen another.
 */
interface Api {
  Subject: { register(request: object): Promise<{ data(): { id?: unknown } | null }> }
  Schema: { find(request: object): Promise<{ data(): { schema?: unknown } | null }> }
}

/** A schema registry that speaks Confluent's API. A user and password may stand in its URL. */
export class Registry {
  /** For messages. */
  readonly address: string
  readonly #url: URL
  readonly #patienceMs: number
  #client: SchemaRegistry | undefined

  constructor(url: string, { patienceMs = 15_000 } = {}) {
    const parsed = httpUrlOf(url.trim())
    if (!parsed) throw new UsageError(`the registry ${withoutSecrets(url)} is no address such as http://localhost:8081`)
    this.#url = parsed
    this.address = withoutSecrets(url).replace(/\/$/, '')
    this.#patienceMs = patienceMs
  }

  /** The id of the schema under the subject `<topic>-value`, which is added if it is new. */
  async register(topic: string, schema: AvroSchema): Promise<number> {
    const subject = `${topic}-value`
    try {
      const body = { schema: JSON.stringify(schema) }
      const answer = await this.#ask((api) => api.Subject.register({ subject, body, timeout: REQUEST_TIMEOUT_MS }))
      const id = answer.data()?.id
      if (typeof id === 'number' && Number.isInteger(id) && id >= 0 && id <= LARGEST_ID) return id
      throw this.#notARegistry('a schema id')
    } catch (error) {
      if (error instanceof PingmillError) throw error
      const advice = statusOf(error) === 409 ? 'use another --app-id for a changed table' : 'check --registry'
      throw new PingmillError(`the registry at ${this.address} refused ${subject} (${wordsOf(error)}); ${advice}`)
    }
  }

  /** Undefined if the registry does not know the id. */
  async schemaOf(id: number): Promise<AvroSchema | undefined> {
    try {
      const schema = (await this.#ask((api) => api.Schema.find({ id, timeout: REQUEST_TIMEOUT_MS }))).data()?.schema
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

  #notARegistry(expected: string): PingmillError {
    const advice = 'check --registry, and that no sign-in page stands before it'
    return new PingmillError(
      `the registry at ${this.address} answered with something other than ${expected}; ${advice}`,
    )
  }

  async #ask<Answer>(request: (api: Api) => Promise<Answer>): Promise<Answer> {
    this.#client ??= await this.#connect()
    const deadline = Date.now() + this.#patienceMs
    for (;;) {
      try {
        return await request((this.#client as unknown as { api: Api }).api)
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
