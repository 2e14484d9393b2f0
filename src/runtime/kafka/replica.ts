import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { ALL_CLIENTS } from '../../engine/keys.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { endsOf, startsOf } from '../../kafka-client/offsets.js'
import { nameOf, type Position, type TopicPartition } from '../../kafka-client/partitions.js'
import type { Codec } from '../../state/avro.js'
import { type KeyRange, under } from '../../state/keys.js'
import { type ChangeWriter, Store, type StoreBatch, type StoreOptions } from '../../state/store.js'
import { versionedCodec } from '../../state/versioned.js'
import type { Application } from './application.js'
import { aheadOfChangelog } from './topics.js'

interface ReplicaPosition {
  readonly application: string
  readonly currentAt: number
  readonly positions: readonly Position[]
}

interface Reach {
  /** In those partitions that moved. */
  readonly positions?: readonly Position[]
  /** Nothing that was committed before this time is missing. */
  readonly currentAt?: number | undefined
}

/** Changes to a replica, which are written together with how far they reach. */
export interface ReplicaBatch extends Omit<StoreBatch, 'write'> {
  write(reach: Reach): Promise<void>
}

const POSITION_KEY = 'replica'
const EVERY_KEY = { from: '\u0000', until: '\u{10ffff}' }
const codec: Codec<ReplicaPosition> = versionedCodec('replica')

export const mirrorFolder = (stateFolder: string): string => join(stateFolder, 'mirror')
export const tasksFolder = (stateFolder: string): string => join(stateFolder, 'tasks')

/** The first of the positions that its partition no longer holds. */
export async function firstOutside(cluster: Cluster, positions: readonly Position[]): Promise<Position | undefined> {
  const [starts, ends] = [await startsOf(cluster, positions), await endsOf(cluster, positions)]
  return positions.find(({ offset }, at) => offset < starts[at].offset || offset > ends[at].offset)
}

/** A local store that follows compacted partitions. It may lag them, but never leads. */
export class Replica {
  readonly store: Store
  #position: ReplicaPosition | undefined

  private constructor(store: Store, position: ReplicaPosition | undefined) {
    this.store = store
    this.#position = position
  }

  static async open(folder: string, options: Pick<StoreOptions, 'readOnly' | 'memoryPart'> = {}): Promise<Replica> {
    mkdirSync(folder, { recursive: true })
    const store = await Store.open(folder, { ...options, isReplica: true })
    const position = await store.get(POSITION_KEY)
    return new Replica(store, position && codec.decode(position))
  }

  /** Lends `read` the replica in a folder, opened so that nothing in it changes. */
  static async reading<Result>(folder: string, read: (replica: Replica) => Promise<Result>): Promise<Result> {
    const replica = await Replica.open(folder, { readOnly: true })
    return read(replica).finally(() => replica.close())
  }

  get positions(): readonly Position[] {
    return this.#position?.positions ?? []
  }

  /** The id of the application that it follows. Empty if it is new, or is being emptied. */
  get application(): string {
    return this.#position?.application ?? ''
  }

  /** Whether it has any client, group or row. */
  async holdsState(): Promise<boolean> {
    for (const range of [ALL_CLIENTS, under('g'), under('r')]) {
      for await (const _keys of this.store.scanKeys(range)) return true
    }
    return false
  }

  /** It has followed nothing yet. One that is being emptied is not new. */
  get isNew(): boolean {
    return this.#position === undefined
  }

  get currentAt(): number {
    return this.#position?.currentAt ?? 0
  }

  /**
   * Empties it if it is stale or an earlier application's, which `refuseLastCopies` must have allowed. Throws if the
   * partitions lack what it has read. Gives why it was emptied, and the partitions' ends.
   */
  async resume(
    cluster: Cluster,
    { id, tombstoneMs }: Pick<Application, 'id' | 'tombstoneMs'>,
    partitions: readonly TopicPartition[],
  ): Promise<{ ends: Position[]; emptiedBecause: string | undefined }> {
    // Tombstones that it has not read may be gone by now.
    const isStale = Date.now() - this.currentAt > tombstoneMs
    const [starts, ends] = [await startsOf(cluster, partitions), await endsOf(cluster, partitions)]
    const held = new Map(this.positions.map((position) => [nameOf(position), position]))
    const kept = starts.map((start) => held.get(nameOf(start)) ?? start)
    const outside = kept.find(({ offset }, at) => offset < starts[at].offset || offset > ends[at].offset)

    let emptiedBecause: string | undefined
    if (this.#position && this.#position.application !== id) emptiedBecause = 'the application was started anew'
    else if (outside) throw aheadOfChangelog(outside.topic)
    else if (this.#position && isStale) emptiedBecause = 'it is older than delete.retention.ms'
    if (emptiedBecause) await this.#empty()
    this.#position = this.#position
      ? { ...this.#position, positions: kept }
      : { application: id, currentAt: Date.now(), positions: starts }
    return { ends, emptiedBecause }
  }

  begin(): ReplicaBatch {
    const batch = this.store.begin()
    const write = async ({ positions = [], currentAt = this.currentAt }: Reach): Promise<void> => {
      const before = this.#position as ReplicaPosition
      const moved = new Map(positions.map((position) => [nameOf(position), position]))
      const after = { ...before, currentAt, positions: before.positions.map((held) => moved.get(nameOf(held)) ?? held) }
      batch.put(POSITION_KEY, codec.encode(after))
      // Kafka holds it all, so a power cut costs only a longer tail to read again.
      await batch.write({ sync: false })
      this.#position = after
    }
    return Object.create(batch, { write: { value: write } })
  }

  /** Writes the changes that `work` makes, once it has said how far they reach. */
  async apply(work: (changes: ChangeWriter) => Reach | Promise<Reach>): Promise<void> {
    const batch = this.begin()
    try {
      await batch.write(await work(batch))
    } finally {
      batch.close()
    }
  }

  /** Key by key, since others may be reading the store. A kill midway leaves it marked as nobody's. */
  async #empty(): Promise<void> {
    this.#position = { application: '', currentAt: 0, positions: [] }
    await this.store.write([[POSITION_KEY, codec.encode(this.#position)]])
    await this.removeAll(EVERY_KEY)
    this.#position = undefined
  }

  /** Removes the keys that a topic gave it, so that it reads that topic from the start when it next resumes. */
  async unfollow(topic: string, range: KeyRange): Promise<void> {
    if (!this.#position) return
    await this.removeAll(range)
    this.#position = { ...this.#position, positions: this.positions.filter((held) => held.topic !== topic) }
    await this.apply(() => ({}))
  }

  async removeAll(range: KeyRange): Promise<void> {
    for await (const keys of this.store.scanKeys(range)) {
      await this.store.write(
        keys.flatMap((key) => (key === POSITION_KEY ? [] : [[key, null]])),
        { sync: false },
      )
    }
  }

  close(): Promise<void> {
    return this.store.close()
  }
}
