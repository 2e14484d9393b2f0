import { readSync } from 'node:fs'
import { crc32c } from '@node-rs/crc32'
import type { SharedStrings } from '../../../decode/block.js'
import { viewOf } from '../../../decode/block.js'
import type { Sections } from '../../../decode/block-schema.js'
import type { PingCursor } from '../../../decode/by-client.js'
import { DecodedPing } from '../../../decode/decoded-ping.js'
import { LIST_NUMBER_BYTES, type Run } from './run-writer.js'

/** One is held for each run while they are merged. */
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

export class RunReader implements PingCursor {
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
