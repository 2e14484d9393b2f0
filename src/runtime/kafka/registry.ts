import { setTimeout as sleep } from 'node:timers/promises'
import type { SchemaRegistry } from '@kafkajs/confluent-schema-registry'
import type { AvroSchema } from '../../api/schema.js'
import { causeOf, PingmillError } from '../../util/errors.js'

const REQUEST_TIMEOUT_MS = 10_000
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
  Subject: { register(request: object): Promise<{ data(): { id: number } }> }
  Schema: { find(request: object): Promise<{ data(): { schema: string } }> }
}

/** A schema registry that speaks Confluent's API. A user and password may stand in its URL. */
export class Registry {
  readonly #url: URL
  readonly #patienceMs: number
  #client: SchemaRegistry | undefined

  constructor(url: string, { patienceMs = 15_000 } = {}) {
    this.#url = new URL(url)
    this.#patienceMs = patienceMs
  }

  /** Without the password. */
  get address(): string {
    return this.#url.origin + this.#url.pathname.replace(/\/$/, '')
  }

  /** The id of the schema under the subject `<topic>-value`, which is added if it is new. */
  async register(topic: string, schema: AvroSchema): Promise<number> {
    const subject = `${topic}-value`
    try {
      const body = { schema: JSON.stringify(schema) }
      return (await this.#ask((api) => api.Subject.register({ subject, body, timeout: REQUEST_TIMEOUT_MS }))).data().id
    } catch (error) {
      if (error instanceof PingmillError) throw error
      const advice = statusOf(error) === 409 ? 'use another --app-id for a changed table' : 'check --registry'
      throw new PingmillError(`the registry at ${this.address} refused ${subject} (${causeOf(error)}); ${advice}`)
    }
  }

  /** Undefined if the registry does not know the id. */
  async schemaOf(id: number): Promise<AvroSchema | undefined> {
    try {
      return JSON.parse((await this.#ask((api) => api.Schema.find({ id, timeout: REQUEST_TIMEOUT_MS }))).data().schema)
    } catch (error) {
      if (statusOf(error) === 404) return undefined
      if (error instanceof PingmillError) throw error
      throw new PingmillError(
        `the registry at ${this.address} refused schema ${id} (${causeOf(error)}); check --registry`,
      )
    }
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
          throw new RegistryUnavailable(`cannot reach the registry at ${this.address} (${causeOf(error)}); ${advice}`)
        }
        await sleep(250)
      }
    }
  }

  async #connect(): Promise<SchemaRegistry> {
    const { SchemaRegistry } = await import('@kafkajs/confluent-schema-registry')
    const [username, password] = [this.#url.username, this.#url.password].map(decodeURIComponent)
    const auth = username ? { username, password } : undefined
    return new SchemaRegistry({ host: this.address, auth, clientId: 'pingmill', retry: { retries: 0 } })
  }
}

function statusOf(error: unknown): number | undefined {
  return error instanceof Error && 'status' in error ? Number(error.status) : undefined
}

/** The client reports a failure of the network as status 400. */
function isOutage(error: unknown): boolean {
  const status = statusOf(error) ?? 500
  return status >= 500 || PASSING_STATUSES.includes(status) || causeOf(error).includes('Error, status 400')
}
