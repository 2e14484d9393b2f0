import { closeSync, openSync, readSync, writeSync } from 'node:fs'
import { crc32c } from '@node-rs/crc32'
import { bytesOfString, SharedStrings, viewOf } from '../decode/block.js'
import type { BlockSchema, Sections } from '../decode/block-schema.js'
import { sectionsAcross } from '../decode/block-schema.js'
import type { ClientPings, PingCursor } from '../decode/by-client.js'
import { clientsOf, Merge } from '../decode/by-client.js'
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

  constructor(descriptor: number, { start, stringsStart, end }: Run, sections: Sections, shared: SharedStrings) {
    this.#descriptor = descriptor
    this.#end = stringsStart
    const lists: string[][] = JSON.parse(bytesAt(descriptor, stringsStart, end).toString())
    this.#lists = lists.map((list) => shared.share(list))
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

/** The pings that have not been folded, by client. A client that has more than `most` comes in several parts. */
export function* clientsInRuns(
  { path, layout, runs, folded }: SortedRuns,
  topologies: BlockSchema,
  most: number,
): Generator<ClientPings> {
  const descriptor = openSync(path, 'r')
  try {
    const sections = sectionsAcross(JSON.parse(layout), topologies)
    const shared = new SharedStrings()
    const pings = new Merge(runs.map((run) => new RunReader(descriptor, run, sections, shared)))
    for (let skipped = 0; skipped < folded; skipped++) pings.next()
    yield* clientsOf(pings, most)
  } finally {
    closeSync(descriptor)
  }
}
