import { createHash } from 'node:crypto'
import type { Destination, Draft, StoredFile } from './base-destination.js'
import type { FileContent } from './ledger.js'

/** A stream costs more than reading and hashing a small file does. */
const MOST_BYTES_READ_WHOLE = 1 << 20

export interface DraftFile extends FileContent {
  /** A draft for each destination; once finished, only for those that lack these bytes. */
  readonly drafts: Map<Inventory, Draft>
}

/** What one destination really holds. It reads a file only when the file has changed since it was last read. */
export class Inventory {
  readonly destination: Destination
  readonly #digests = new Map<string, { readonly version?: string; readonly sha256: string | undefined }>()

  constructor(destination: Destination) {
    this.destination = destination
  }

  /** Whether the destination holds exactly these bytes at the path. */
  async verify({ path, bytes, sha256 }: FileContent): Promise<boolean> {
    const found = await this.destination.stat(path)
    if (found?.bytes !== bytes) this.#digests.set(path, { sha256: undefined })
    else if (found.version !== this.#digests.get(path)?.version) {
      this.#digests.set(path, { version: found.version, sha256: found.sha256 ?? (await this.#digestOf(found)) })
    }
    return this.#digests.get(path)?.sha256 === sha256
  }

  /** A cheap `verify` for sealed files, which cannot be written again and pile up for years. */
  async checkSizeOnce({ path, bytes, sha256 }: FileContent): Promise<void> {
    if (this.#digests.has(path)) return
    const found = await this.destination.stat(path)
    this.#digests.set(path, { sha256: found?.bytes === bytes ? (found.sha256 ?? sha256) : undefined })
  }

  /** Whether the last check or write left these bytes at the path. It does no I/O. */
  wasVerified({ path, sha256 }: FileContent): boolean {
    return this.#digests.get(path)?.sha256 === sha256
  }

  /** Puts in place those of the files that have a draft for this destination. */
  async publish(files: readonly DraftFile[]): Promise<void> {
    const own = files.filter(({ drafts }) => drafts.has(this))
    for (const { path } of own) this.#digests.delete(path)
    await this.destination.publish(own.map(({ drafts }) => drafts.get(this) as Draft))
    for (const { path, sha256 } of own) this.#digests.set(path, { sha256 })
  }

  /** Returns whether there was a file to remove. */
  async remove(path: string): Promise<boolean> {
    this.#digests.delete(path)
    if (!(await this.destination.stat(path))) return false
    await this.destination.remove(path)
    return true
  }

  async #digestOf({ path, bytes }: StoredFile): Promise<string | undefined> {
    if (bytes <= MOST_BYTES_READ_WHOLE) {
      const content = await this.destination.readBytes(path)
      return content && createHash('sha256').update(content).digest('hex')
    }
    const stream = await this.destination.read(path)
    if (!stream) return undefined
    return this.destination.attempt('read', path, async () => {
      const hash = createHash('sha256')
      for await (const chunk of stream) hash.update(chunk)
      return hash.digest('hex')
    })
  }
}
