import { bundledSchema } from '../api/schema.js'
import type { GroupTable } from '../api/table.js'
import type { Tally } from '../api/tally.js'
import { type AvroCodec, type Codec, codecFor } from '../state/avro.js'
import type { ChangeWriter, StoreReader } from '../state/store.js'
import { accumulate, allZero, fromStored, type StoredSums, type Sum, toStored } from '../util/exact-sum.js'

/** All that a group's value is computed from. */
export interface StoredGroup {
  readonly sums: Sum[]
  /** In the order of `tallyNamesOf`. Undefined if all are empty. */
  readonly tallies?: readonly Tally[] | undefined
}

const KEYS_IN_A_READ = 2000

const sumsCodec: AvroCodec<{ sums: StoredSums }> = codecFor(bundledSchema('group'))
const talliesCodec: Codec<{ values: (number | string)[]; counts: number[] }[]> = codecFor(bundledSchema('tallies'))

export function tallyNamesOf({ tallies = {} }: GroupTable): string[] {
  return Object.keys(tallies).sort()
}

export function encodeGroup({ sums, tallies }: StoredGroup): Buffer {
  const bytes = sumsCodec.encode({ sums: toStored(sums) })
  if (!tallies) return bytes
  const lists = tallies.map((tally) => ({ values: tally.map(([value]) => value), counts: tally.map(([, n]) => n) }))
  return Buffer.concat([bytes, talliesCodec.encode(lists)])
}

export function decodeGroup(bytes: Buffer): StoredGroup {
  const { value, offset } = sumsCodec.decodeFirst(bytes)
  const lists = offset === bytes.length ? undefined : talliesCodec.decode(bytes.subarray(offset))
  return {
    sums: fromStored(value.sums),
    tallies: lists?.map(({ values, counts }) => values.map((each, at) => [each, counts[at]])),
  }
}

/** Visits each item with its key and what the store has there, reading the next keys while it does. */
export async function visitStored<Item>(
  store: StoreReader,
  items: readonly Item[],
  keyOf: (item: Item) => string,
  visit: (item: Item, key: string, bytes: Buffer | undefined) => void | Promise<void>,
): Promise<void> {
  let next = 0
  const reader = async (): Promise<void> => {
    while (next < items.length) {
      const some = items.slice(next, next + KEYS_IN_A_READ)
      next += some.length
      const keys = some.map(keyOf)
      for (const [at, bytes] of (await store.getMany(keys)).entries()) {
        const visiting = visit(some[at], keys[at], bytes)
        if (visiting) await visiting
      }
    }
  }
  await Promise.all([reader(), reader()])
}

/** Adds changes to the sums under their keys, and puts the totals in their place. Sums that are all 0 are not stored. */
export function addToStored(store: StoreReader, byKey: Map<string, Sum[]>, changes: ChangeWriter): Promise<void> {
  return visitStored(
    store,
    [...byKey],
    ([key]) => key,
    ([, sums], key, bytes) => {
      if (bytes) accumulate(sums, decodeGroup(bytes).sums)
      if (!allZero(sums)) changes.put(key, encodeGroup({ sums }))
      else if (bytes) changes.remove(key)
    },
  )
}
