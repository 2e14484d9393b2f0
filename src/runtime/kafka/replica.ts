import { mkdirSync } from 'node:fs'
import { bundledSchema } from '../../api/schema.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { endsOf, startsOf } from '../../kafka-client/offsets.js'
import { nameOf, type Position, type TopicPartition } from '../../kafka-client/partitions.js'
import { type Codec, codecFor } from '../../state/avro.js'
import { type ChangeWriter, Store } from '../../state/store.js'
import type { Application } from './application.js'

interface Standing {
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

const STANDING_KEY = 'replica'
const EVERY_KEY = { from: '\u0000', until: '\u{10ffff}' }
const codec: Codec<Standing> = codecFor(bundledSchema('replica'))

/** A local store that follows compacted partitions. It may lag them, but never leads. */
export class Replica {
  readonly store: Store
  #standing: Standing | undefined

  private constructor(store: Store, standing: Standing | undefined) {
    this.store = store
    this.#standing = standing
  }

  static async open(folder: string): Promise<Replica> {
    mkdirSync(folder, { recursive: true })
    const store = await Store.open(folder, { isReplica: true })
    const standing = await store.get(STANDING_KEY)
    return new Replica(store, standing && codec.decode(standing))
  }

  get positions(): readonly Position[] {
    return this.#standing?.positions ?? []
  }

  /** It has followed nothing yet. One that is being emptied is not new. */
  get isNew(): boolean {
    return this.#standing === undefined
  }

  get currentAt(): number {
    return this.#standing?.currentAt ?? 0
  }

  /** Empties it unless it can go on from where it stands. Gives why it was emptied, and the partitions' ends. */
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

    let emptiedBecause: string | undefined
    if (this.#standing && this.#standing.application !== id) emptiedBecause = 'the application was started anew'
    else if (this.#standing && isStale) emptiedBecause = 'it is older than delete.retention.ms'
    else if (kept.some(({ offset }, at) => offset < starts[at].offset || offset > ends[at].offset)) {
      emptiedBecause = 'its position is not in the topic'
    }
    if (emptiedBecause) await this.#empty()
    this.#standing = this.#standing
      ? { ...this.#standing, positions: kept }
      : { application: id, currentAt: Date.now(), positions: starts }
    return { ends, emptiedBecause }
  }

  /** Writes the changes that `work` makes, once it has said how far they reach. */
  async apply(work: (changes: ChangeWriter) => Reach | Promise<Reach>): Promise<void> {
    const before = this.#standing as Standing
    const write = async (changes: ChangeWriter): Promise<Standing> => {
      const { positions = [], currentAt = before.currentAt } = await work(changes)
      const moved = new Map(positions.map((position) => [nameOf(position), position]))
      const after = { ...before, currentAt, positions: before.positions.map((held) => moved.get(nameOf(held)) ?? held) }
      changes.put(STANDING_KEY, codec.encode(after))
      return after
    }
    // Kafka holds it all, so a power cut costs only a longer tail to read again.
    this.#standing = await this.store.atomically(write, { sync: false })
  }

  /** Key by key, since others may be reading the store. A kill midway leaves it marked as nobody's. */
  async #empty(): Promise<void> {
    this.#standing = { application: '', currentAt: 0, positions: [] }
    await this.store.write([[STANDING_KEY, codec.encode(this.#standing)]])
    for await (const keys of this.store.scanKeys(EVERY_KEY)) {
      const others = keys.filter((key) => key !== STANDING_KEY)
      await this.store.write(
        others.map((key) => [key, null]),
        { sync: false },
      )
    }
    this.#standing = undefined
  }

  close(): Promise<void> {
    return this.store.close()
  }
}
