// The keys that tasks store. All of a client is under one prefix, so that one scan finds it.
//
//   c, client                                 client.avsc
//   c, client, (empty), document              document.avsc
//   c, client, topology, window[, document]   as state-entry.ts says; with no window if the topology carries over, and for the
//                                             last state of one that has a past
//   c, client, topology, (empty)              the settled part of an entry that carries over
//   g, table, window, columns...              group.avsc, and tallies.avsc if it has any
//   n, table, window, columns..., tally, JSON group.avsc: how often a value is in a tally that is no histogram
//   t, table, columns...                      timeline.avsc, for a carried table
//   t, table, window, columns...              group.avsc, for a table with spans, as spans.ts says
//   f, table                                  frontier.avsc
//   catalog                                   catalog.avsc: the topologies that the clients' states were built with
//
// A table view reads the groups above, and these:
//
//   r, table, window, client[, document]      a row of a client table, in the table's own schema
//   r, table, (empty), window, client[, doc.] row-page.avsc: in an embedded state, the rows up to that one
//   stamp, topology, window                   the window's version: bytes that are new whenever its rows may be
//
// Format 1 also kept `summary, 1, table, window`, as JSON, which the dashboard still reads.

import type { Window } from '../api/period.js'
import type { ClientKey } from '../api/table.js'
import { afterTwoParts, escapePart, extended, type KeyRange, partsOf, under } from '../state/keys.js'

/** Table, window and columns, as the parts of a key. A delta that is not for the sums has `:` and its part after the table. */
export type GroupId = string

/** Keeps every window of the years 1 to 9999 at seven digits, so that keys sort by time. */
const WINDOW_OFFSET = 5_000_000
const WINDOW_DIGITS = 7

export function windowPart(window: Window): string {
  return `${Math.min(Math.max(window + WINDOW_OFFSET, 1_000_000), 9_999_999) | 0}`
}

export function windowOfPart(part: string): Window {
  return Number(part) - WINDOW_OFFSET
}

/** The keys that extend `prefix` with a window from `first` up to but not including `until`. */
export function windowRange(prefix: string, first: Window, until: Window): KeyRange {
  return { from: extended(prefix, windowPart(first)), until: extended(prefix, windowPart(until)) }
}

export const METADATA_KEY = 'catalog'
export const ALL_CLIENTS: KeyRange = under('c')

export function clientKey(clientId: string): string {
  return extended('c', escapePart(clientId))
}

/** What follows the client in one of its keys. */
export function afterClient(key: string): string {
  return afterTwoParts(key)
}

export function documentKey(client: string, documentId: string): string {
  return extended(extended(client, ''), escapePart(documentId))
}

export function entryKey(client: string, topology: string, window?: Window, documentId?: string): string {
  const whole = extended(client, topology)
  if (window === undefined) return whole
  const windowed = extended(whole, windowPart(window))
  return documentId === undefined ? windowed : extended(windowed, escapePart(documentId))
}

export function settledKey(entry: string): string {
  return extended(entry, '')
}

export type ClientKeyParts = { readonly clientId: string } & (
  | { readonly kind: 'client' }
  | { readonly kind: 'document'; readonly documentId: string }
  | { readonly kind: 'settled'; readonly topology: string }
  | { readonly kind: 'state'; readonly topology: string; readonly window?: Window; readonly documentId?: string }
)

export function parseClientKey(key: string): ClientKeyParts {
  const [, clientId, topology, fourth, documentId] = partsOf(key)
  if (topology === undefined) return { kind: 'client', clientId }
  if (topology === '') return { kind: 'document', clientId, documentId: fourth }
  if (fourth === '') return { kind: 'settled', clientId, topology }
  return {
    kind: 'state',
    clientId,
    topology,
    window: fourth === undefined ? undefined : windowOfPart(fourth),
    documentId,
  }
}

/** `columns` are already escaped and joined. */
export function groupId(table: string, window: Window, columns: string): GroupId {
  return extended(extended(table, windowPart(window)), columns)
}

/** The part of a group that takes the steps of spans. Each of the others counts a value of a tally. */
export const STEPS = ''

/** JSON has none of the characters that a key must escape. */
export function tallyPart(name: string, value: number | string): string {
  return `${name}:${JSON.stringify(value)}`
}

/** What stands for the table in the ids of one part of its groups. */
export function partOf(table: string, part: string): string {
  return `${table}:${part}`
}

export function splitGroupId(id: GroupId): {
  table: string
  part: string | undefined
  window: Window
  columns: string
} {
  const windowAt = id.indexOf('\u0000') + 1
  const head = id.slice(0, windowAt - 1)
  const colon = head.indexOf(':')
  return {
    table: colon < 0 ? head : head.slice(0, colon),
    part: colon < 0 ? undefined : head.slice(colon + 1),
    window: windowOfPart(id.slice(windowAt, windowAt + WINDOW_DIGITS)),
    columns: id.slice(windowAt + WINDOW_DIGITS + 1),
  }
}

export function groupKey(idOrTable: string): string {
  return extended('g', idOrTable)
}

export function groupIdOfKey(key: string): GroupId {
  return key.slice(groupKey('').length)
}

export function rowsKey(table: string): string {
  return extended('r', table)
}

export function pagesKey(table: string): string {
  return extended(rowsKey(table), '')
}

function keyOfRow(prefix: string, window: Window, { client_id, document_id }: ClientKey): string {
  const ofClient = extended(extended(prefix, windowPart(window)), escapePart(client_id))
  return document_id === undefined ? ofClient : extended(ofClient, escapePart(document_id))
}

/** A table whose keys name no window keeps its rows under window 0. */
export function rowKey(table: string, window: Window, key: ClientKey): string {
  return keyOfRow(rowsKey(table), window, key)
}

export function pageKey(table: string, window: Window, last: ClientKey): string {
  return keyOfRow(pagesKey(table), window, last)
}

export function versionsKey(topology: string): string {
  return extended('stamp', topology)
}

export function versionKey(topology: string, window: Window): string {
  return extended(versionsKey(topology), windowPart(window))
}

export function summariesKey(table: string): string {
  return extended(extended('summary', '1'), table)
}

export function timelinesKey(table: string): string {
  return extended('t', table)
}

export function talliesKey(idOrTable: string): string {
  return extended('n', idOrTable)
}

export function frontierKey(table: string): string {
  return extended('f', table)
}
