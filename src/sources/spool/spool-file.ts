import { constants, fstatSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { dirname } from 'node:path'
import { syncFolder } from '../../util/files.js'
import { SizeNote } from './spool-folder.js'
import { NEWLINE } from './spool-lines.js'

const TAIL_BYTES = 64 << 10
const PROBE_BYTES = 256 << 10

async function endOfLastLine(handle: FileHandle): Promise<number> {
  const tail = Buffer.allocUnsafe(TAIL_BYTES)
  for (let end = (await handle.stat()).size; end > 0; end -= TAIL_BYTES) {
    const start = Math.max(0, end - TAIL_BYTES)
    await handle.read(tail, 0, end - start, start)
    const newline = tail.lastIndexOf(NEWLINE, end - start - 1)
    if (newline >= 0) return start + newline + 1
  }
  return 0
}

/** How many of a file's bytes are whole lines. */
export async function wholeBytesOf(path: string): Promise<number> {
  const handle = await open(path)
  return endOfLastLine(handle).finally(() => handle.close())
}

/** One file of the spool, open for appending. Its first `size` bytes are whole lines, and on disk. */
export class SpoolFile {
  readonly #handle: FileHandle
  readonly #note: SizeNote
  #size: number
  #hasLeftovers = false

  private constructor(handle: FileHandle, size: number, note: SizeNote) {
    this.#handle = handle
    this.#note = note
    this.#size = size
  }

  /** Drops a torn last line: its sender got no answer, and will send it again. */
  static async open(path: string): Promise<SpoolFile> {
    const handle = await open(path, constants.O_RDWR | constants.O_CREAT, 0o600)
    try {
      const size = await endOfLastLine(handle)
      await handle.truncate(size)
      await handle.datasync()
      await syncFolder(dirname(path))
      return new SpoolFile(handle, size, await SizeNote.open(path, size))
    } catch (error) {
      await handle.close()
      throw error
    }
  }

  get size(): number {
    return this.#size
  }

  /** All of the lines or none. */
  async append(lines: Buffer): Promise<void> {
    try {
      await this.#writeAtEnd(lines)
      this.#note.write(this.#size + lines.length)
      this.#size += lines.length
    } catch (error) {
      this.#hasLeftovers = true
      await this.#dropLeftovers().catch(() => {})
      throw error
    }
  }

  /** Fails unless there is room for some more pings. What it writes has no line end, so a crash leaves no line. */
  async probe(): Promise<void> {
    try {
      await this.#writeAtEnd(Buffer.alloc(PROBE_BYTES, ' '))
    } finally {
      this.#hasLeftovers = true
      await this.#dropLeftovers()
    }
  }

  /** Fails, and stays open, if what a failed append left cannot be dropped. */
  async close(): Promise<void> {
    await this.#dropLeftovers()
    await this.#note.close()
    await this.#handle.close()
  }

  async #writeAtEnd(bytes: Buffer): Promise<void> {
    await this.#dropLeftovers()
    for (let done = 0; done < bytes.length; ) {
      done += (await this.#handle.write(bytes, done, bytes.length - done, this.#size + done)).bytesWritten
    }
    await this.#handle.datasync()
    if (fstatSync(this.#handle.fd).nlink === 0) throw new Error('it has been removed; start pingmill again')
  }

  async #dropLeftovers(): Promise<void> {
    if (!this.#hasLeftovers) return
    await this.#handle.truncate(this.#size)
    await this.#handle.datasync()
    this.#hasLeftovers = false
  }
}
