import { createHash } from 'node:crypto'
import type { Destination, Draft, StoredFile } from './base-destination.js'
import type { FileFacts } from './catalogue.js'

/** A stream costs more than reading and hashing a small file does. */
const MOST_BYTES_READ_WHOLE = 1 << 20

/** What one destination really holds. It reads a file only when the file has changed since it was last read. */
export class Inventory {
  readonly destination: Destination
  readonly #digests = new Map<string, { readonly version?: string; readonly sha256: string | undefined }>()

  constructor(destination: Destination) {
    this.destination = destination
  }

  /** Looks at the destination. */
  async holds({ path, bytes, sha256 }: FileFacts): Promise<boolean> {
    const found = await this.destination.stat(path)
    if (found?.bytes !== bytes) this.#digests.set(path, { sha256: undefined })
    else if (found.version !== this.#digests.get(path)?.version) {
      this.#digests.set(path, { version: found.version, sha256: found.sha256 ?? (await this.#digestOf(found)) })
    }
    return this.#digests.get(path)?.sha256 === sha256
  }

  /** For files that cannot be written again, which pile up for years: one look, and only at the size. */
  async glanceAt({ path, bytes, sha256 }: FileFacts): Promise<void> {
    if (this.#digests.has(path)) return
    const found = await this.destination.stat(path)
    this.#digests.set(path, { sha256: found?.bytes === bytes ? (found.sha256 ?? sha256) : undefined })
  }

  /** Answers from the last look or write. */
  held({ path, sha256 }: FileFacts): boolean {
    return this.#digests.get(path)?.sha256 === sha256
  }

  async publish(files: readonly (readonly [FileFacts, Draft])[]): Promise<void> {
    for (const [{ path }] of files) this.#digests.delete(path)
    await this.destination.publish(files.map(([, draft]) => draft))
    for (const [{ path, sha256 }] of files) this.#digests.set(path, { sha256 })
  }

  /** Whether there was such a file. */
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
