import type { RawRecord } from '../../../decode/records.js'
import type { Cluster } from '../../../kafka-client/cluster.js'
import { readToEnd } from '../../../kafka-client/reader.js'
import { DEAD_LETTER_HEADERS, rawRecordOf } from '../dead-letters.js'
import type { TopicNames } from '../topics.js'
import { requireTopic } from './applications.js'

/** A rejected record, as it first arrived. */
export interface Letter extends RawRecord {
  /** A letter keeps its id as others come and go. */
  readonly id: number
  readonly reason: string
  /** `bytes` is only the record's start. */
  readonly isCut: boolean
}

/** The letters that an application's topic holds now, oldest first. A letter's id is its offset. */
export async function* lettersInTopic(cluster: Cluster, names: TopicNames): AsyncGenerator<Letter> {
  await requireTopic(cluster, names, names.deadLetters)
  for await (const { records } of readToEnd(cluster, [{ topic: names.deadLetters, partition: 0 }])) {
    for (const record of records) {
      const header = (name: keyof typeof DEAD_LETTER_HEADERS): string | undefined =>
        record.headers.get(DEAD_LETTER_HEADERS[name])
      const headers = new Map(record.headers)
      for (const name of Object.values(DEAD_LETTER_HEADERS)) headers.delete(name)
      yield {
        ...rawRecordOf({ ...record, headers, timestamp: Number(header('timestamp') ?? -1) }, header('origin') ?? ''),
        id: record.offset,
        reason: header('reason') ?? 'unknown',
        isCut: header('cutFrom') !== undefined,
      }
    }
  }
}
