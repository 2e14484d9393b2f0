// The sink's memory, in `<app>.windows`.

import stringify from 'fast-json-stable-stringify'
import type { OutgoingRecord } from '../../kafka-client/batch-writer.js'
import type { Cluster } from '../../kafka-client/cluster.js'
import { readLatest } from '../../kafka-client/reader.js'
import type { WindowRecord } from '../../sinks/ledger.js'
import type { Codec } from '../../state/avro.js'
import { versionedCodec } from '../../state/versioned.js'
import type { TopicNames } from './topics.js'

const codec: Codec<WindowRecord> = versionedCodec('window')

export async function readLedger(cluster: Cluster, names: TopicNames): Promise<WindowRecord[]> {
  return [...(await readLatest(cluster, names.windows)).values()].map((value) => codec.decode(value))
}

export function ledgerRecord(names: TopicNames, record: WindowRecord): OutgoingRecord {
  const { output, window } = record
  return { topic: names.windows, partition: 0, key: stringify({ output, window }), value: codec.encode(record) }
}
