// This file loads nothing of Kafka until a subscription is read, since the package's entry point exports it.
import type { BuiltInTables, SubscribeOptions, TableRecord, WindowKey, WindowStatus } from './table-records.js'

/**
 * The committed records of a table's topic from its start, in order for each key. It fetches only as fast as it is
 * read, and leaving the loop closes its connections.
 */
export function subscribe<Name extends keyof BuiltInTables>(
  table: Name,
  options: SubscribeOptions,
): AsyncGenerator<TableRecord<BuiltInTables[Name]['key'], BuiltInTables[Name]['value']>, void>
/** Where each window of each table stands. */
export function subscribe(
  table: 'windows',
  options: SubscribeOptions,
): AsyncGenerator<TableRecord<WindowKey, WindowStatus>, void>
export function subscribe<Key = Record<string, string>, Value = unknown>(
  table: string,
  options: SubscribeOptions,
): AsyncGenerator<TableRecord<Key, Value>, void>
export async function* subscribe(table: string, options: SubscribeOptions): AsyncGenerator<TableRecord, void> {
  const { readTable } = await import('./read-table.js')
  for await (const records of readTable(table, { clientId: 'pingmill', ...options })) {
    for (const record of records) {
      if (options.signal?.aborted) return
      yield record
    }
  }
}
