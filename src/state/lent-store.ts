// A RocksDB handle cannot cross threads, so a worker reads a store through the thread that has it open.
import { type Packed, Packer, Unpacker } from '../util/packing.js'
import type { KeyRange } from './keys.js'
import type { Entry, StoreReader } from './store.js'

export interface StoreCalls {
  getMany(keys: Packed): Promise<Packed>
  /** The next batch of the scan with that number, which begins at the first call. Undefined once it is over. */
  scan(number: number, range: KeyRange): Promise<Packed | undefined>
}

function itemsIn<Item>(packed: Packed, read: (from: Unpacker) => Item): Item[] {
  const items: Item[] = []
  for (const from = new Unpacker(packed); from.hasMore; ) items.push(read(from))
  return items
}

/** Ends the scans that `use` leaves unfinished. */
export async function withStoreCalls<Result>(
  store: StoreReader,
  use: (calls: StoreCalls) => Promise<Result>,
): Promise<Result> {
  const scans = new Map<number, AsyncIterator<Entry[]>>()
  const calls: StoreCalls = {
    async getMany(keys): Promise<Packed> {
      const found = await store.getMany(itemsIn(keys, (from) => from.text() as string))
      const packer = new Packer()
      for (const value of found) packer.value(value)
      return packer.finish()
    },
    async scan(number, range): Promise<Packed | undefined> {
      const scan = scans.get(number) ?? store.scan(range)[Symbol.asyncIterator]()
      scans.set(number, scan)
      const { done, value: entries } = await scan.next()
      if (done) return void scans.delete(number)
      const packer = new Packer()
      for (const entry of entries) {
        packer.text(entry[0])
        packer.value(entry[1])
      }
      return packer.finish()
    },
  }
  try {
    return await use(calls)
  } finally {
    for (const scan of scans.values()) await scan.return?.()
  }
}

export class BorrowedStore implements StoreReader {
  readonly #calls: StoreCalls
  #scans = 0

  constructor(calls: StoreCalls) {
    this.#calls = calls
  }

  async getMany(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return []
    const packer = new Packer()
    for (const key of keys) packer.text(key)
    return itemsIn(await this.#calls.getMany(packer.finish()), (from) => from.value())
  }

  /** Asks for the next batch before it gives this one. */
  async *scan(range: KeyRange): AsyncIterable<Entry[]> {
    const number = this.#scans++
    let next = this.#calls.scan(number, range)
    for (let batch = await next; batch; batch = await next) {
      next = this.#calls.scan(number, range)
      // The lender reports a failure, also if the reader stops here.
      next.catch(() => {})
      yield itemsIn(batch, (from): Entry => [from.text() as string, from.value() as Buffer])
    }
  }

  async *scanKeys(range: KeyRange): AsyncIterable<string[]> {
    for await (const entries of this.scan(range)) yield entries.map(([key]) => key)
  }
}
