import type { Cluster } from './cluster.js'
import { type Fetched, type FetchOptions, fetchFrom, OffsetOutOfRange } from './fetch.js'
import { endsOf, startsOf } from './offsets.js'
import { nameOf, type Position, type TopicPartition } from './partitions.js'
import { checkPositions } from './truncation.js'

interface Flight {
  readonly positions: readonly Position[]
  result?: { fetched: Fetched[] } | { error: unknown }
}

interface ReaderOptions extends FetchOptions {
  /** False turns off fetching ahead of `poll`. */
  readonly ahead?: boolean
}

/** Reads committed records from given positions, in no group. It fetches ahead while its caller works. */
export class Reader {
  readonly #cluster: Cluster
  readonly #options: ReaderOptions
  readonly #flights = new Set<Flight>()
  /** The partitions that no fetch is under way for. */
  readonly #resting: Map<string, Position>
  readonly #dropped = new Set<string>()
  /** The partitions whose first position has been checked against the log. */
  readonly #checked = new Set<string>()
  #wake = (): void => {}

  constructor(cluster: Cluster, positions: readonly Position[], options: ReaderOptions = {}) {
    this.#cluster = cluster
    this.#options = options
    this.#resting = new Map(positions.map((position) => [nameOf(position), position]))
  }

  /**
   * The next answer from any leader; within `waitMs` if there is nothing to read.
   * Throws `OffsetOutOfRange`, `LogTruncated` or `CorruptBatch`, and then stays where it was.
   */
  poll(): Promise<Fetched[]> {
    return this.#cluster.retrying(async () => {
      await this.#launch()
      const flight = await this.#landed()
      this.#flights.delete(flight)
      for (const position of flight.positions) this.#resting.set(nameOf(position), position)
      if (!flight.result || 'error' in flight.result) throw flight.result?.error
      const fetched = flight.result.fetched.filter((part) => !this.#dropped.has(nameOf(part)))
      for (const { topic, partition, next, epoch } of fetched) {
        const name = nameOf({ topic, partition })
        // A broker fills its answer in the order asked, so those that were served go to the back.
        if (next !== this.#resting.get(name)?.offset) this.#resting.delete(name)
        this.#resting.set(name, { topic, partition, offset: next, epoch })
      }
      // A failure to look up the leaders comes again at the next poll, which can report it.
      const hasMore = fetched.some(({ next, stable, end }) => next < (this.#options.uncommitted ? end : stable))
      if (hasMore && this.#options.ahead !== false) await this.#launch().catch(() => {})
      return fetched
    })
  }

  /** Stops reading a partition. */
  drop(partition: TopicPartition): void {
    this.#dropped.add(nameOf(partition))
  }

  async #landed(): Promise<Flight> {
    for (;;) {
      for (const flight of this.#flights) if (flight.result) return flight
      await new Promise<void>((resolve) => (this.#wake = resolve))
    }
  }

  /** Records written after a truncation have a later epoch, so a position needs checking only when the epoch changes. */
  async #fetch(leader: string, positions: readonly Position[]): Promise<Fetched[]> {
    const fetched = await this.#cluster
      .at(leader, (link) => fetchFrom(link, positions, this.#options))
      .catch(async (error) => {
        if (error instanceof OffsetOutOfRange) await checkPositions(this.#cluster, [error.position])
        throw error
      })
    const firstEpochs = new Map(fetched.map((part) => [nameOf(part), part.firstEpoch]))
    const isInDoubt = (at: Position): boolean =>
      !this.#checked.has(nameOf(at)) || (firstEpochs.get(nameOf(at)) ?? at.epoch) !== at.epoch
    await checkPositions(this.#cluster, positions.filter(isInDoubt))
    for (const position of positions) this.#checked.add(nameOf(position))
    return fetched
  }

  async #launch(): Promise<void> {
    for (const name of this.#dropped) this.#resting.delete(name)
    for (const [leader, positions] of await this.#cluster.byLeader([...this.#resting.values()])) {
      for (const position of positions) this.#resting.delete(nameOf(position))
      const flight: Flight = { positions }
      const land = (result: Flight['result']): void => {
        flight.result = result
        this.#wake()
      }
      this.#flights.add(flight)
      this.#fetch(leader, positions).then(
        (fetched) => land({ fetched }),
        (error) => land({ error }),
      )
    }
  }
}

/**
 * The committed records of the partitions, up to the ends that they have now or that are given.
 * A partition with no offset is read from its start. An open transaction before the end is waited for.
 */
export async function* readToEnd(
  cluster: Cluster,
  partitions: readonly (TopicPartition | Position)[],
  { ends, ...options }: FetchOptions & { readonly ends?: readonly Position[] } = {},
): AsyncGenerator<Fetched> {
  const stops = new Map((ends ?? (await endsOf(cluster, partitions))).map((end) => [nameOf(end), end.offset]))
  const stopOf = (partition: TopicPartition): number => stops.get(nameOf(partition)) ?? 0
  const starts = await startsOf(cluster, partitions)
  const positions = starts.map((start, index) => ({ ...start, ...partitions[index] }))
  const unread = positions.filter((position) => position.offset < stopOf(position))
  await checkPositions(
    cluster,
    positions.filter((position) => position.offset >= stopOf(position)),
  )
  const reader = new Reader(cluster, unread, options)
  for (let left = unread.length; left > 0; ) {
    for (const fetched of await reader.poll()) {
      const end = stopOf(fetched)
      if (fetched.next < end) yield { ...fetched, end }
      else {
        reader.drop(fetched)
        left--
        yield { ...fetched, records: fetched.records.filter(({ offset }) => offset < end), next: end, end }
      }
    }
  }
}

/** The latest value of each key of a small compacted topic with one partition, in the order that the keys came. */
export async function readLatest(
  cluster: Cluster,
  topic: string,
  ends?: readonly Position[],
): Promise<Map<string, Buffer>> {
  const latest = new Map<string, Buffer>()
  for await (const { records } of readToEnd(cluster, [{ topic, partition: 0 }], { ends })) {
    for (const { key, value } of records) {
      if (value) latest.set(String(key), Buffer.from(value))
      else latest.delete(String(key))
    }
  }
  return latest
}
