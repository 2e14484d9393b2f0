import { SharedStrings } from '../../../decode/block.js'
import { blockSchemaOf, type Sections, sectionsAcross, sectionsOf } from '../../../decode/block-schema.js'
import { SortedBlock } from '../../../decode/by-client.js'
import { numbered } from '../../../kafka-client/admin.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { endsOf } from '../../../kafka-client/offsets.js'
import { readLatest } from '../../../kafka-client/reader.js'
import { PingmillError } from '../../../util/errors.js'
import { type Mark, marksOf } from '../progress.js'
import { START_OVER } from '../topic-plans.js'
import type { Intake } from './input.js'
import type { Lease } from './lease.js'
import { digestOf, layoutKey, pingBlockCodec } from './ping-blocks.js'
import { type Sighting, Silence } from './silence.js'

// A commit writes a client's state once for all its pings, so a large one is much cheaper. These bound the memory
// that it takes, for all fold tasks together.
const COMMIT_BYTES = 128 << 20
const COMMIT_PINGS = 480_000

const nowMicros = (): number => Date.now() * 1000

/** What a fold task has read since its last commit, and what it knows of the partitions of the ping topic. */
export class FoldInput implements Intake {
  readonly lingerMs = 10_000
  readonly #lease: Lease
  /** By the digest of a layout. */
  readonly #sections = new Map<string, Sections>()
  readonly #marks: Mark[]
  readonly #silence: Silence
  readonly #blocks: SortedBlock[] = []
  #strings = new SharedStrings()
  #pings = 0
  #bytes = 0

  constructor(lease: Lease) {
    const { topologies, idleAfterSeconds, untilCaughtUp } = lease.context.options
    const layout = blockSchemaOf(topologies)
    this.#lease = lease
    this.#sections.set(digestOf(layout), sectionsOf(layout))
    this.#marks = [...lease.progress.inputs]
    const idleAfter = untilCaughtUp ? 0 : idleAfterSeconds * 1e6
    this.#silence = new Silence(idleAfter, lease.progress.quietAt === null ? nowMicros() : 0)
  }

  get marks(): Mark[] {
    return marksOf(this.#marks, this.#lease.context.application.inputs)
  }

  get isFull(): boolean {
    const shares = Math.max(this.#lease.context.application.partitions, 4)
    return this.#bytes >= COMMIT_BYTES / shares || this.#pings >= COMMIT_PINGS / shares
  }

  get expectsMore(): boolean {
    return this.#marks.some(({ behind }) => behind)
  }

  async take(records: readonly KafkaRecord[]): Promise<void> {
    for (const { value } of records) {
      const block = pingBlockCodec.decode(value as Buffer)
      const sections = this.#sections.get(block.layout) ?? (await this.#sectionsFor(block.layout))
      const pings = new SortedBlock({ pings: block.pings, strings: this.#strings.share(block.strings) }, sections)
      this.#blocks.push(pings)
      this.#pings += pings.length
      this.#bytes += (value as Buffer).length
      if (!block.mark) continue
      // Records that are ignored or rejected say nothing about time.
      const hasNewTimes = String(block.mark.recent) !== String(this.#marks[block.source]?.recent ?? [])
      if (hasNewTimes) this.#silence.hear(block.source, nowMicros())
      this.#marks[block.source] = block.mark
    }
  }

  /** Hands over the pings, and starts on the next commit. */
  drain(): SortedBlock[] {
    this.#strings = new SharedStrings()
    this.#pings = 0
    this.#bytes = 0
    return this.#blocks.splice(0)
  }

  sighting(): Promise<Sighting> {
    const { cluster, context } = this.#lease
    const { marks } = this
    return this.#silence.sighting(marks, nowMicros(), async () => {
      const ends = await endsOf(cluster, numbered(context.options.topic, marks.length))
      return ends.map(({ offset }) => offset)
    })
  }

  async #sectionsFor(digest: string): Promise<Sections> {
    const { cluster, context } = this.#lease
    const { catalog } = context.application.names
    const written = (await readLatest(cluster, catalog)).get(layoutKey(digest))
    if (!written) throw new PingmillError(`${catalog} has lost a record; ${START_OVER}`)
    const sections = sectionsAcross(JSON.parse(written.toString()), context.options.topologies)
    this.#sections.set(digest, sections)
    return sections
  }
}
