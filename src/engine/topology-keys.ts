// Which of a store's keys are one topology's, so that it can be dropped.

import { type KeyRange, under } from '../state/keys.js'
import type { StoreReader } from '../state/store.js'
import {
  ALL_CLIENTS,
  frontierKey,
  groupKey,
  parseClientKey,
  rowsKey,
  summariesKey,
  talliesKey,
  timelinesKey,
  versionsKey,
} from './keys.js'

export interface TopologyNames {
  readonly topology: string
  readonly tables: readonly string[]
}

const isIn = (key: string, { from, until }: KeyRange): boolean => key >= from && key < until

/** Where all of it lies but its clients' states. */
export function tableRanges({ topology, tables }: TopologyNames): KeyRange[] {
  const ofTables = tables.flatMap((table) =>
    [groupKey, talliesKey, timelinesKey, frontierKey, rowsKey, summariesKey].map((key) => key(table)),
  )
  return [versionsKey(topology), ...ofTables].map(under)
}

function isStateOf(topology: string, key: string): boolean {
  if (!key.includes(topology) || !isIn(key, ALL_CLIENTS)) return false
  const parts = parseClientKey(key)
  return 'topology' in parts && parts.topology === topology
}

export function keyFilter(names: TopologyNames): (key: string) => boolean {
  const ranges = tableRanges(names)
  return (key) => isStateOf(names.topology, key) || ranges.some((range) => isIn(key, range))
}

export async function holdsState(store: StoreReader, topology: string): Promise<boolean> {
  for await (const keys of store.scanKeys(ALL_CLIENTS)) if (keys.some((key) => isStateOf(topology, key))) return true
  return false
}
