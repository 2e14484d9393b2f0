import { allEnded, backoffMs, newController, pause } from '../util/concurrency.js'
import { causeOf } from '../util/errors.js'
import { groupBy } from '../util/group-by.js'
import { type KafkaConnection, withAdvice } from './connection.js'
import {
  ConnectionLost,
  errorOfCode,
  isForbidden,
  isPassing,
  KafkaUnavailable,
  throwIfFailed,
  typeOf,
} from './failures.js'
import { Link, Throttles } from './link.js'
import type { TopicPartition } from './partitions.js'

const UNKNOWN_TOPIC = 3
const LEADER_NOT_AVAILABLE = 5
const COORDINATOR_TYPES = { group: 0, transaction: 1 }

type Coordinated = keyof typeof COORDINATOR_TYPES
type Found = { coordinator: { host: string; port: number } }

interface Metadata {
  brokers: { nodeId: number; host: string; port: number }[]
  controllerId: number
  topicMetadata: {
    topic: string
    topicErrorCode: number
    partitionMetadata: { partitionId: number; leader: number; replicas: number[] }[]
  }[]
}

export interface Layout {
  /** The addresses of the brokers that are up. */
  readonly brokers: readonly string[]
  /** Also counts those that are down, if they hold a replica of these topics. */
  readonly brokerCount: number
  readonly controller: string | undefined
  /** For each topic that exists, the address of each partition's leader, if it has one. */
  readonly topics: ReadonlyMap<string, readonly (string | undefined)[]>
}

/** Finds brokers, lends connections to them and repeats requests. Closing it fails all that is under way. */
export class Cluster {
  readonly connection: KafkaConnection
  readonly #patienceMs: number
  readonly #closing = newController()
  readonly #links = new Set<Link>()
  readonly #idle = new Map<string, Set<Link>>()
  readonly #leaders = new Map<string, readonly (string | undefined)[]>()
  readonly #coordinators = new Map<string, string>()
  readonly #throttles = new Throttles()
  #addresses: string[]

  /** Connects on first use. A request that keeps failing for `patienceMs` throws `KafkaUnavailable`. */
  constructor(connection: KafkaConnection, { patienceMs = 15_000 } = {}) {
    this.connection = connection
    this.#patienceMs = patienceMs
    this.#addresses = [...connection.brokers]
  }

  /** How long, in all, brokers have told these connections to wait. */
  get throttledMs(): number {
    return this.#throttles.totalMs
  }

  /** How much longer some broker wants no request of a kind, such as `Produce`. */
  throttleLeftMs(api: string): number {
    return this.#throttles.leftMs(api)
  }

  /** Waits, unless the cluster is closed meanwhile. */
  async pause(ms: number): Promise<void> {
    await pause(ms, this.#closing.signal)
    this.#closing.signal.throwIfAborted()
  }

  /** One attempt, on a connection of its own: a broker answers the requests of a connection one after another. */
  async at<Result>(address: string, use: (link: Link) => Promise<Result>): Promise<Result> {
    this.#closing.signal.throwIfAborted()
    const idle = this.#idle.get(address) ?? new Set()
    this.#idle.set(address, idle)
    for (const links of [this.#links, idle]) for (const link of links) if (!link.usable) links.delete(link)
    let link = [...idle].findLast(({ isMuted }) => !isMuted)
    if (link) idle.delete(link)
    else {
      link = new Link(address, this.connection, this.#throttles)
      this.#links.add(link)
      await link.open()
    }
    try {
      return await use(link)
    } finally {
      idle.add(link)
    }
  }

  /** One attempt, with whichever broker answers. */
  async atAny<Result>(use: (link: Link) => Promise<Result>): Promise<Result> {
    let failure: unknown
    for (const address of this.#addresses) {
      try {
        return await this.at(address, use)
      } catch (error) {
        if (!(error instanceof ConnectionLost)) throw error
        failure = error
        this.#addresses = [...this.#addresses.filter((other) => other !== address), address]
      }
    }
    throw failure
  }

  /** One attempt, with the controller. */
  async atController<Result>(use: (link: Link) => Promise<Result>): Promise<Result> {
    const { controller } = await this.layout()
    return controller ? this.at(controller, use) : this.atAny(use)
  }

  /** Repeats a request to the coordinator of a group or a transactional id, as `retrying` does. */
  atCoordinator<Result>(kind: Coordinated, id: string, use: (link: Link) => Promise<Result>): Promise<Result> {
    return this.retrying(async () => {
      let address = this.#coordinators.get(`${kind} ${id}`)
      if (!address) {
        const asked = { groupId: id, coordinatorType: COORDINATOR_TYPES[kind] }
        const subject = { right: 'Describe', [kind === 'group' ? 'group' : 'transactionalId']: id } as const
        const { coordinator } = await this.atAny((link) => link.call<Found>('GroupCoordinator', asked, { subject }))
        address = `${coordinator.host}:${coordinator.port}`
        this.#coordinators.set(`${kind} ${id}`, address)
      }
      return this.at(address, use)
    })
  }

  /** One attempt to ask afresh about some topics, or about all. */
  async layout(names?: readonly string[]): Promise<Layout> {
    const answer = await this.atAny((link) =>
      link.call<Metadata>('Metadata', { topics: names ?? [], allowAutoTopicCreation: false }, { unchecked: true }),
    )
    const addresses = new Map(answer.brokers.map(({ nodeId, host, port }) => [nodeId, `${host}:${port}`]))
    this.#addresses = [...new Set([...this.#addresses, ...addresses.values()])]
    const topics = new Map<string, (string | undefined)[]>()
    const nodes = new Set(addresses.keys())
    for (const { topic, topicErrorCode, partitionMetadata } of answer.topicMetadata) {
      if (topicErrorCode === UNKNOWN_TOPIC) continue
      throwIfFailed(topicErrorCode, { right: 'Describe', topic })
      for (const { replicas } of partitionMetadata) for (const node of replicas) nodes.add(node)
      const inOrder = partitionMetadata.toSorted((a, b) => a.partitionId - b.partitionId)
      const leaders = inOrder.map(({ leader }) => addresses.get(leader))
      topics.set(topic, leaders)
      this.#leaders.set(topic, leaders)
    }
    const controller = addresses.get(answer.controllerId)
    return { brokers: [...addresses.values()], brokerCount: nodes.size, controller, topics }
  }

  /** One attempt to sort partitions by the address of their leader. */
  async byLeader<Item extends TopicPartition>(items: readonly Item[]): Promise<Map<string, Item[]>> {
    const leaderOf = ({ topic, partition }: Item): string | undefined => this.#leaders.get(topic)?.[partition]
    if (!items.every(leaderOf)) await this.layout([...new Set(items.map(({ topic }) => topic))])
    return groupBy(items, (item) => {
      const leader = leaderOf(item)
      if (leader) return leader
      const error = errorOfCode(this.#leaders.has(item.topic) ? LEADER_NOT_AVAILABLE : UNKNOWN_TOPIC)
      throw Object.assign(error, { message: `${item.topic} has no leader for partition ${item.partition}` })
    })
  }

  /** One attempt at each leader, with the items that it leads. */
  async atLeaders<Item extends TopicPartition, Result>(
    items: readonly Item[],
    use: (link: Link, led: Item[]) => Promise<Result>,
  ): Promise<Result[]> {
    const leaders = [...(await this.byLeader(items))]
    return allEnded(leaders.map(([leader, led]) => this.at(leader, (link) => use(link, led))))
  }

  /** Repeats `attempt` while it fails for a passing reason, looking up leaders and coordinators anew. */
  async retrying<Result>(attempt: () => Promise<Result>): Promise<Result> {
    let deadline: number | undefined
    for (let failures = 1; ; failures++) {
      try {
        return await attempt()
      } catch (error) {
        this.#closing.signal.throwIfAborted()
        if (isForbidden(error)) error.message = withAdvice(error.message, this.connection.advice?.rights)
        if (!isPassing(error)) throw error
        if (typeOf(error) !== 'CONCURRENT_TRANSACTIONS') {
          this.#leaders.clear()
          this.#coordinators.clear()
        }
        deadline ??= Date.now() + this.#patienceMs
        if (Date.now() >= deadline) throw this.#unavailable(error)
        await this.pause(Math.min(backoffMs(failures, 3, 1000), deadline - Date.now()))
      }
    }
  }

  close(): void {
    this.#closing.abort(new KafkaUnavailable('the connection to Kafka was closed'))
    for (const link of this.#links) link.close(this.#closing.signal.reason)
  }

  #unavailable(cause: unknown): KafkaUnavailable {
    const kafka = `Kafka at ${this.connection.brokers.join(',')}`
    const message =
      cause instanceof ConnectionLost
        ? withAdvice(`cannot reach ${kafka} (${cause.message})`, this.connection.advice?.unreachable)
        : `${kafka} is not ready: ${causeOf(cause)}`
    return new KafkaUnavailable(message, { cause })
  }
}
