import { backoffMs } from '../util/concurrency.js'
import type { Cluster } from './cluster.js'
import { typeOf } from './failures.js'
import { MemberAssignment, MemberMetadata } from './kafkajs.js'
import { byTopic, type Position, type TopicPartition } from './partitions.js'

/** Joins closer together than this are one run. */
const SETTLED_MS = 10_000
/** An ordinary start or change of members takes up to this many joins, which are not slowed. */
const FREE_JOINS = 4
const WARN_EVERY_JOINS = 20

export interface GroupOptions {
  readonly groupId: string
  /** The name of the way that members share partitions. All must use the same. */
  readonly protocol: string
  readonly topics: readonly string[]
  readonly sessionTimeoutMs: number
}

interface Joined {
  generationId: number
  leaderId: string
  memberId: string
  members: { memberId: string; memberMetadata: Buffer }[]
}

/** Shares out the partitions, given the user data that each member joined with. It may `announce` something to all. */
type Assignor = (notes: Map<string, Buffer>, announce: (news: Buffer) => void) => Map<string, readonly TopicPartition[]>

/** One member's side of the classic consumer group protocol. It assigns work, but does not fence a former owner. */
export class GroupMember {
  /** The member id, which is empty until the member has joined. */
  id = ''
  /** What the leader announced with the last assignment. */
  news: Buffer = Buffer.alloc(0)
  readonly #cluster: Cluster
  readonly #options: GroupOptions
  #generation = -1
  #joins = { inRun: 0, lastAt: Number.NEGATIVE_INFINITY }

  constructor(cluster: Cluster, options: GroupOptions) {
    this.#cluster = cluster
    this.#options = options
  }

  /** The same member, on other connections. */
  through(cluster: Cluster): GroupMember {
    const member = new GroupMember(cluster, this.#options)
    member.id = this.id
    member.#generation = this.#generation
    return member
  }

  /** The member's partitions, or undefined if the group changed meanwhile and it must join again. */
  async join(note: Buffer, assignor: Assignor): Promise<TopicPartition[] | undefined> {
    const { protocol, topics, sessionTimeoutMs } = this.#options
    const metadata = MemberMetadata.encode({ version: 0, topics: [...topics], userData: note })
    await this.#backOff()
    try {
      const joined = await this.#call<Joined>('JoinGroup', {
        sessionTimeout: sessionTimeoutMs,
        rebalanceTimeout: sessionTimeoutMs,
        protocolType: 'consumer',
        groupProtocols: [{ name: protocol, metadata }],
      })
      this.id = joined.memberId
      this.#generation = joined.generationId
      const groupAssignment = joined.leaderId === this.id ? assignments(joined, assignor) : []
      const { memberAssignment } = await this.#call<{ memberAssignment: Buffer }>('SyncGroup', { groupAssignment })
      const share = MemberAssignment.decode(memberAssignment)
      this.news = share?.userData ?? Buffer.alloc(0)
      return Object.entries(share?.assignment ?? {}).flatMap(([topic, partitions]) =>
        partitions.map((partition) => ({ topic, partition })),
      )
    } catch (error) {
      if (typeOf(error) === 'MEMBER_ID_REQUIRED') this.id = (error as { cause: { memberId: string } }).cause.memberId
      else this.#throwUnlessRebalance(error)
      return undefined
    }
  }

  /** Whether the assignment still stands. If the group has dropped the member, `id` is empty after this. */
  heartbeat(): Promise<boolean> {
    return this.#whileStable(this.#call('Heartbeat', {}))
  }

  commitOffsets(positions: readonly Position[]): Promise<boolean> {
    const topics = byTopic(positions, ({ partition, offset }) => ({ partition, offset }))
    const names = topics.map(({ topic }) => topic).join(' or ')
    return this.#whileStable(this.#call('OffsetCommit', { topics, retentionTime: -1 }, names))
  }

  /** Another `id` removes a member that is known to be dead, without waiting for its session to end. */
  async leave(id = this.id): Promise<void> {
    if (id === '') return
    await this.#call('LeaveGroup', { memberId: id }).catch((error) => {
      if (typeOf(error) !== 'UNKNOWN_MEMBER_ID' && typeOf(error) !== 'GROUP_ID_NOT_FOUND') throw error
    })
  }

  /** Slows a run of rebalances, but never so much that the group drops the member for joining late. */
  async #backOff(): Promise<void> {
    const { groupId, sessionTimeoutMs } = this.#options
    const inRun = performance.now() - this.#joins.lastAt < SETTLED_MS ? this.#joins.inRun + 1 : 1
    if (inRun % WARN_EVERY_JOINS === 0) {
      this.#cluster.connection.onWarning?.(`the group ${groupId} has rebalanced ${inRun} times without settling`)
    }
    if (inRun > FREE_JOINS)
      await this.#cluster.pause(backoffMs(inRun - FREE_JOINS, 50, Math.min(sessionTimeoutMs / 4, 5000)))
    this.#joins = { inRun, lastAt: performance.now() }
  }

  async #whileStable(request: Promise<unknown>): Promise<boolean> {
    try {
      await request
      return true
    } catch (error) {
      this.#throwUnlessRebalance(error)
      return false
    }
  }

  #throwUnlessRebalance(error: unknown): void {
    const type = typeOf(error)
    if (type === 'UNKNOWN_MEMBER_ID') this.id = ''
    else if (type !== 'REBALANCE_IN_PROGRESS' && type !== 'ILLEGAL_GENERATION') throw error
  }

  #call<Answer>(api: string, parameters: object, topic?: string): Promise<Answer> {
    const { groupId, sessionTimeoutMs } = this.#options
    const generation = { generationId: this.#generation, groupGenerationId: this.#generation }
    const all = { groupId, memberId: this.id, ...generation, ...parameters }
    const timeoutMs = sessionTimeoutMs + 10_000
    const subject = { right: 'Read', group: groupId, topic } as const
    return this.#cluster.atCoordinator('group', groupId, (link) => link.call<Answer>(api, all, { timeoutMs, subject }))
  }
}

function assignments({ members }: Joined, assignor: Assignor): object[] {
  const noteOf = (metadata: Buffer): Buffer => MemberMetadata.decode(metadata)?.userData ?? Buffer.alloc(0)
  const notes = new Map(members.map(({ memberId, memberMetadata }) => [memberId, noteOf(memberMetadata)]))
  let userData: Buffer = Buffer.alloc(0)
  const shares = assignor(notes, (news) => (userData = news))
  return [...shares].map(([memberId, share]) => {
    const topics = byTopic(share, ({ partition }) => partition)
    const assignment = Object.fromEntries(topics.map(({ topic, partitions }) => [topic, partitions]))
    return {
      memberId,
      memberAssignment: MemberAssignment.encode({ version: 0, assignment, userData }),
    }
  })
}
