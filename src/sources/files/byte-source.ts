import { createReadStream, readSync } from 'node:fs'
import type { Input } from './find-inputs.js'
import { type StoredObject, StoreFailure } from './stored-object.js'

/** Bytes that can be read into a given place, and put back. A source that fails just ends, and says why. */
export interface ByteSource {
  /** How many bytes are before the next one. */
  readonly offset: number
  readonly failure: unknown
  /** Fills some of `into` and returns how much; 0 only at the end. */
  read(into: Buffer): Promise<number>
  /** `bytes` must be the last that were read. */
  unread(bytes: Buffer): void
  close(): Promise<void>
}

const CHUNK_BYTES = 256 << 10

/** An open file from `offset` up to `size`, however much it has grown since. Threads can share the descriptor. */
export class FileSource implements ByteSource {
  failure: unknown

  constructor(
    readonly descriptor: number,
    public offset: number,
    readonly size: number,
  ) {}

  async read(into: Buffer): Promise<number> {
    const wanted = Math.min(into.length, this.size - this.offset)
    try {
      const count = wanted > 0 && !this.failure ? readSync(this.descriptor, into, 0, wanted, this.offset) : 0
      this.offset += count
      return count
    } catch (error) {
      this.failure = error
      return 0
    }
  }

  unread(bytes: Buffer): void {
    this.offset -= bytes.length
  }

  async close(): Promise<void> {}
}

export class StreamSource implements ByteSource {
  offset = 0
  readonly #chunks: AsyncIterator<Uint8Array>
  readonly #madeFrom: ByteSource | undefined
  /** The next to be read is last. */
  readonly #waiting: Uint8Array[] = []
  #failure: unknown

  constructor(chunks: AsyncIterable<Uint8Array>, madeFrom?: ByteSource) {
    this.#chunks = chunks[Symbol.asyncIterator]()
    this.#madeFrom = madeFrom
  }

  get failure(): unknown {
    return this.#madeFrom?.failure ?? this.#failure
  }

  async read(into: Buffer): Promise<number> {
    let chunk = this.#waiting.pop()
    while (!chunk?.length) {
      chunk = await this.#nextChunk()
      if (!chunk) return 0
    }
    const count = Math.min(chunk.length, into.length)
    into.set(chunk.subarray(0, count))
    if (count < chunk.length) this.#waiting.push(chunk.subarray(count))
    this.offset += count
    return count
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.#waiting.push(Buffer.from(bytes))
    this.offset -= bytes.length
  }

  async close(): Promise<void> {
    await this.#chunks.return?.()
    await this.#madeFrom?.close()
  }

  async #nextChunk(): Promise<Uint8Array | undefined> {
    try {
      return (await this.#chunks.next()).value
    } catch (error) {
      if (error instanceof StoreFailure) throw error
      this.#failure = error
      return undefined
    }
  }
}

/** An object, read as it arrives. */
class ObjectSource implements ByteSource {
  readonly #object: StoredObject
  #stream: StreamSource

  constructor(object: StoredObject) {
    this.#object = object
    this.#stream = new StreamSource(object.read(0))
  }

  get offset(): number {
    return this.#stream.offset
  }

  get failure(): unknown {
    return this.#stream.failure
  }

  read(into: Buffer): Promise<number> {
    return this.#stream.read(into)
  }

  unread(bytes: Buffer): void {
    this.#stream.unread(bytes)
  }

  /** Goes on from `offset` without downloading what lies before it. */
  async seek(offset: number): Promise<void> {
    await this.#stream.close()
    this.#stream = new StreamSource(this.#object.read(offset))
    this.#stream.offset = offset
  }

  close(): Promise<void> {
    return this.#stream.close()
  }
}

/** The next `length` bytes, or all that are left. They stay to be read. */
export async function peek(source: ByteSource, length: number): Promise<Buffer> {
  const head = Buffer.allocUnsafe(length)
  let filled = 0
  for (let count = 1; count > 0 && filled < length; filled += count) count = await source.read(head.subarray(filled))
  source.unread(head.subarray(0, filled))
  return head.subarray(0, filled)
}

/** The rest of a source. A chunk is overwritten by the next. */
export async function* chunksOf(source: ByteSource, size = CHUNK_BYTES): AsyncGenerator<Buffer> {
  const buffer = Buffer.allocUnsafe(size)
  for (let count = await source.read(buffer); count > 0; count = await source.read(buffer)) {
    yield buffer.subarray(0, count)
  }
}

export async function skipTo(source: ByteSource, offset: number): Promise<void> {
  if (source instanceof FileSource) source.offset = offset
  if (source.offset === offset) return
  if (source instanceof ObjectSource) return source.seek(offset)
  for await (const chunk of chunksOf(source, Math.min(offset - source.offset, CHUNK_BYTES))) {
    if (source.offset >= offset) return source.unread(chunk.subarray(chunk.length - (source.offset - offset)))
  }
}

/** The rest of a source, or undefined if that is more than `limit` bytes. */
export async function readAll(source: ByteSource, limit: number): Promise<Buffer | undefined> {
  const start = source.offset
  const chunks = []
  for await (const chunk of chunksOf(source)) {
    if (source.offset - start > limit) return undefined
    chunks.push(Buffer.from(chunk))
  }
  return Buffer.concat(chunks)
}

/** Reads any input from its start, in order. */
export function openStream({ path, name, object }: Input): ByteSource {
  if (object) return new ObjectSource(object)
  return new StreamSource(path === '-' ? process.stdin : createReadStream(name, { highWaterMark: 1 << 20 }))
}
