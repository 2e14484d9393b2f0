import stringify from 'fast-json-stable-stringify'
import { readLatest } from '../../../kafka-client/reader.js'
import type { Ledger, WindowRecord } from '../../../sinks/ledger.js'
import type { Codec } from '../../../state/avro.js'
import { ownCodec } from '../avro-values.js'
import type { Lease } from './lease.js'

const codec: Codec<WindowRecord> = ownCodec('window')

const keyOf = ({ output, window }: WindowRecord): string => stringify({ output, window })
const revisionsOf = (record: WindowRecord | undefined): string =>
  stringify(record?.files.map(({ path, revision }) => [path, revision]) ?? [])

/** The sink's memory, in `<app>.windows`. Only the holder of the lease can add to it. */
export class TopicLedger implements Ledger {
  /** Saved with new files, since the owner last emptied this. */
  readonly revised = new Map<string, WindowRecord>()
  readonly #lease: Lease
  readonly #records: Map<string, WindowRecord>

  private constructor(lease: Lease, records: Map<string, WindowRecord>) {
    this.#lease = lease
    this.#records = records
  }

  static async open(lease: Lease): Promise<TopicLedger> {
    const stored = await readLatest(lease.cluster, lease.context.application.names.windows)
    return new TopicLedger(lease, new Map([...stored].map(([key, value]) => [key, codec.decode(value)])))
  }

  async load(): Promise<WindowRecord[]> {
    return [...this.#records.values()]
  }

  async save(records: readonly WindowRecord[]): Promise<void> {
    const topic = this.#lease.context.application.names.windows
    const outgoing = records.map((record) => ({ topic, partition: 0, key: keyOf(record), value: codec.encode(record) }))
    await this.#lease.commit(outgoing, {})
    for (const record of records) {
      const key = keyOf(record)
      if (record.stamp && revisionsOf(record) !== revisionsOf(this.#records.get(key))) this.revised.set(key, record)
      this.#records.set(key, record)
    }
  }
}
