// The keys that the embedded engine stores beside those of its tasks (engine/layout.ts) and the sink's ledger.
//
//   catalog                                  catalog.avsc
//   progress                                 progress.avsc
//   backlog                                  backlog.avsc, while there is one
//   position, source                         as its reader encodes it
//   r, table, window, client[, document]     the table's own schema, for client tables that files are made from
//   stamp, topology, window                  window-stamp.avsc
//   dead, number                             dead-letter.avsc
import { join } from 'node:path'
import { windowPart } from '../../engine/layout.js'
import type { ClientRecord } from '../../engine/records.js'
import { escapePart, extended } from '../../state/keys.js'

export const CATALOG_KEY = 'catalog'
export const PROGRESS_KEY = 'progress'
export const BACKLOG_KEY = 'backlog'
export const DEAD_LETTERS_KEY = 'dead'

export function databaseFolder(stateFolder: string): string {
  return join(stateFolder, 'rocksdb')
}

export function backlogFile(stateFolder: string): string {
  return join(stateFolder, 'backlog')
}

export function positionKey(source: string): string {
  return extended('position', escapePart(source))
}

export function recordsKey(table: string): string {
  return extended('r', table)
}

export function recordKey({ table, window, key }: ClientRecord): string {
  const ofClient = extended(extended(recordsKey(table.name), windowPart(window)), escapePart(key.client_id))
  return key.document_id === undefined ? ofClient : extended(ofClient, escapePart(key.document_id))
}

export function stampsKey(topology: string): string {
  return extended('stamp', topology)
}

export function deadLetterKey(number: number): string {
  return extended(DEAD_LETTERS_KEY, String(number).padStart(16, '0'))
}
