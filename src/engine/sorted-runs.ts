import { closeSync, openSync, readSync, writeSync } from 'node:fs'
import { crc32c } from '@node-rs/crc32'
import { bytesOfString, SharedStrings, viewOf } from '../decode/block.js'
import { type BlockSchema, type Sections, sectionsAcross } from '../decode/block-schema.js'
import { type ClientPings, clientsOf, Merge, type PingCursor } from '../decode/by-client.js'
import { DecodedPing } from '../decode/decoded-ping.js'

/** Some pings in a shuffle log's file, sorted by client. schemas/backlog.avsc describes it. */
export interface Run {
  readonly start: number
  readonly stringsStart: number
  readonly end: number
  readonly pings: number
  readonly stringBytes: number
  readonly checksum: number
}

/** A shuffle log, as a fold task is told of it. */
export interface SortedRuns {
  readonly path: string
  /** JSON of the fields that its pings were decoded for. */
  readonly layout: string
  readonly runs: readonly Run[]
  /** How many of its pings, in the order of their clients, have been folded. */
  readonly folded: number
}

const LIST_NUMBER_BYTES = 4
const WRITE_BYTES = 512 << 10

/** Writes the pings from `start` on. It does not sync. */
export function writeRun(descriptor: number, start: number, pings: PingCursor): Run {
  let end = start
  let checksum = 0
  const append = (bytes: Buffer): void => {
    checksum = crc32c(bytes, checksum)
    for (let done = 0; done < bytes.length; )
      done += writeSync(descriptor, bytes, done, bytes.length - done, end + done)
    end += bytes.length
  }

  // The pings of one block share a list of strings.
  const listNumbers = new Map<readonly string[], number>()
  let chunk = Buffer.allocUnsafe(WRITE_BYTES)
  let used = 0
  let count = 0
  for (let ping = pings.next(); ping; ping = pings.next(), count++) {
    const size = LIST_NUMBER_BYTES + ping.byteLength
    if (used + size > chunk.length) {
      append(chunk.subarray(0, used))
      used = 0
      if (size > chunk.length) chunk = Buffer.allocUnsafe(size)
    }
    const listNumber = listNumbers.get(ping.strings) ?? listNumbers.size
    if (listNumber === listNumbers.size) listNumbers.set(ping.strings, listNumber)
    used = ping.copyTo(chunk, chunk.writeUInt32LE(listNumber, used))
  }
  append(chunk.subarray(0, used))

  const stringsStart = end
  let stringBytes = 0
  for (const list of listNumbers.keys()) for (const text of list) stringBytes += bytesOfString(text)
  append(Buffer.from(JSON.stringify([...listNumbers.keys()])))
  return { start, stringsStart, end, pings: count, stringBytes, checksum }
}

/** A chunk is held for each run while they are merged. */
const CHUNK_BYTES = 64 << 10
/** The number of a ping's list, and its length. */
const HEAD_BYTES = LIST_NUMBER_BYTES + 4

function bytesAt(descriptor: number, start: number, end: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(end - start)
  for (let done = 0; done < bytes.length; ) {
    const count = readSync(descriptor, bytes, done, bytes.length - done, start + done)
    if (count === 0) throw new Error('its backlog is cut short')
    done += count
  }
  return bytes
}

export function checkRun(descriptor: number, { start, end, checksum }: Run): void {
  let found = 0
  for (let at = start; at < end; at += CHUNK_BYTES) {
    found = crc32c(bytesAt(descriptor, at, Math.min(at + CHUNK_BYTES, end)), found)
  }
  if (found !== checksum) throw new Error('its backlog is damaged')
}

class RunReader implements PingCursor {
  readonly #descriptor: number
  readonly #end: number
  readonly #lists: readonly string[][]
  readonly #sections: Sections
  #chunk: Buffer = Buffer.alloc(0)
  #view = viewOf(this.#chunk)
  /** Where the chunk starts in the file. */
  #chunkStart: number
  #at = 0

  constructor(descriptor: number, start: number, end: number, lists: readonly string[][], sections: Sections) {
    this.#descriptor = descriptor
    this.#end = end
    this.#lists = lists
    this.#sections = sections
    this.#chunkStart = start
  }

  next(): DecodedPing | undefined {
    if (this.#chunkStart + this.#at === this.#end) return undefined
    this.#hold(HEAD_BYTES)
    const size = LIST_NUMBER_BYTES + this.#view.getUint32(this.#at + LIST_NUMBER_BYTES, true)
    this.#hold(size)
    const strings = this.#lists[this.#view.getUint32(this.#at, true)]
    const ping = new DecodedPing(this.#chunk, this.#view, this.#at + LIST_NUMBER_BYTES, strings, this.#sections)
    this.#at += size
    return ping
  }

  /** Reads into a new chunk, since pings that have not been folded yet are in the last. */
  #hold(bytes: number): void {
    if (this.#at + bytes <= this.#chunk.length) return
    const start = this.#chunkStart + this.#at
    this.#chunk = bytesAt(this.#descriptor, start, Math.min(start + Math.max(bytes, CHUNK_BYTES), this.#end))
    this.#view = viewOf(this.#chunk)
    this.#chunkStart = start
    this.#at = 0
  }
}

/** Where the next ping of each run starts in the file. */
type RunsPosition = readonly number[]

/** The next `pings` of a shuffle log from a position on. */
export interface RunsShare {
  readonly log: SortedRuns
  readonly position: RunsPosition
  readonly pings: number
  /** Whether its last client may have more pings. */
  readonly endsWithinClient: boolean
}

/** Reads a shuffle log in the order of its clients, from any position. It holds the strings of all runs. */
export class RunsReader {
  readonly log: SortedRuns
  readonly #sections: Sections
  #lists: string[][][] | undefined

  constructor(log: SortedRuns, topologies: BlockSchema) {
    this.log = log
    this.#sections = sectionsAcross(JSON.parse(log.layout), topologies)
  }

  /** The pings that have not been folded. A client that has more than `most` comes in several parts. */
  *unfolded(most: number): Generator<ClientPings> {
    const descriptor = openSync(this.log.path, 'r')
    try {
      const merge = this.#merge(descriptor, this.#beginning)
      for (let skipped = 0; skipped < this.log.folded; skipped++) merge.next()
      yield* clientsOf(merge, most)
    } finally {
      closeSync(descriptor)
    }
  }

  /** Cuts those pings between clients, into shares of about `size`. A share takes no more than `most` of one client. */
  *shares(size: number, most: number): Generator<RunsShare> {
    const descriptor = openSync(this.log.path, 'r')
    try {
      const reached = this.#beginning
      const merge = this.#merge(descriptor, reached)
      let ping = merge.next()
      const pass = ({ byteLength }: DecodedPing): DecodedPing | undefined => {
        reached[merge.lastCursor] += LIST_NUMBER_BYTES + byteLength
        return merge.next()
      }
      for (let skipped = 0; ping && skipped < this.log.folded; skipped++) ping = pass(ping)
      while (ping) {
        const share = { log: this.log, position: [...reached], pings: 0, endsWithinClient: false }
        while (ping && share.pings < size && !share.endsWithinClient) {
          let own = 0
          for (const first: DecodedPing = ping; ping?.isFromClientOf(first) && own < most; own++) ping = pass(ping)
          share.pings += own
          share.endsWithinClient = own === most
        }
        yield share
      }
    } finally {
      closeSync(descriptor)
    }
  }

  *clientsIn({ position, pings }: RunsShare): Generator<ClientPings> {
    const descriptor = openSync(this.log.path, 'r')
    try {
      const merge = this.#merge(descriptor, position)
      let left = pings
      yield* clientsOf({ next: () => (left-- > 0 ? merge.next() : undefined) })
    } finally {
      closeSync(descriptor)
    }
  }

  get #beginning(): number[] {
    return this.log.runs.map(({ start }) => start)
  }

  #merge(descriptor: number, position: RunsPosition): Merge {
    const { runs } = this.log
    const shared = new SharedStrings()
    const lists =
      this.#lists ??
      runs.map(({ stringsStart, end }) => {
        const own: string[][] = JSON.parse(bytesAt(descriptor, stringsStart, end).toString())
        return own.map((list) => shared.share(list))
      })
    this.#lists = lists
    return new Merge(
      runs.map(
        ({ stringsStart }, at) => new RunReader(descriptor, position[at], stringsStart, lists[at], this.#sections),
      ),
    )
  }
}
