import { createHash } from 'node:crypto'
import { mapAtOnce } from '../util/concurrency.js'
import type { Destination, Draft, StoredFile } from './base-destination.js'
import type { FileContent } from './ledger.js'
import { MANIFEST_PATH, type Manifest, type ManifestEntry, manifestText, parseManifest } from './manifest.js'

export const CHECKS_AT_ONCE = 16
/** A stream costs more than reading and hashing a small file does. */
const MOST_BYTES_READ_WHOLE = 1 << 20
/** How often an idle service looks at a destination, and at how many files in turn. Each look at S3 is a request. */
const WATCH = { local: { everyMs: 2000, files: 64 }, remote: { everyMs: 10_000, files: 1 } }

export interface DraftFile extends FileContent {
  /** A draft for each destination; once finished, only for those that lack these bytes. */
  readonly drafts: Map<Inventory, Draft>
}

/** A file as it was last found or written. */
interface Seen {
  readonly bytes: number
  /** Absent for one that has not been looked at since it was written. */
  readonly found?: StoredFile
  /** Absent until it is needed. */
  sha256: string | undefined
}

const sha256Of = (content: Buffer): string => createHash('sha256').update(content).digest('hex')

/** What one destination really holds. It reads a file only when the file has changed since it was last read. */
export class Inventory {
  readonly destination: Destination
  /** Undefined for a path that has no file. */
  readonly #seen = new Map<string, Seen | undefined>()
  /** The paths that `verify` has looked at in this pass. */
  readonly #live = new Set<string>()
  /** The paths that have been looked at since another writer was last noticed. */
  readonly #settled = new Set<string>()
  #listed: ReadonlyMap<string, ManifestEntry> = new Map()
  #manifestFile: Promise<StoredFile | undefined> | undefined
  #watch = { at: performance.now(), next: 0 }

  constructor(destination: Destination) {
    this.destination = destination
  }

  /** Begins a pass. */
  async readManifest(): Promise<Manifest | 'missing' | 'unreadable'> {
    const content = await this.destination.readBytes(MANIFEST_PATH)
    const seen = content && { bytes: content.length, sha256: sha256Of(content) }
    if (seen?.sha256 !== this.#seen.get(MANIFEST_PATH)?.sha256) {
      this.#settled.clear()
      this.#seen.set(MANIFEST_PATH, seen)
    }
    const manifest = content && parseManifest(String(content), this.destination.name)
    this.#list(manifest)
    this.#live.clear()
    return manifest ?? (content ? 'unreadable' : 'missing')
  }

  async writeManifest(manifest: Manifest): Promise<void> {
    const content = Buffer.from(manifestText(manifest))
    await this.destination.put(MANIFEST_PATH, content)
    this.#seen.set(MANIFEST_PATH, { bytes: content.length, sha256: sha256Of(content) })
    this.#list(manifest)
  }

  /** Whether the destination had exactly this manifest when it was last read or written. */
  hasManifest(manifest: Manifest): boolean {
    return this.#seen.get(MANIFEST_PATH)?.sha256 === sha256Of(Buffer.from(manifestText(manifest)))
  }

  /** Whether the destination holds exactly these bytes at the path. It asks once in a pass, unless told to ask `again`. */
  async verify(file: FileContent, { again = false } = {}): Promise<boolean> {
    if (again || !this.#live.has(file.path)) await this.#look(file)
    this.#live.add(file.path)
    return this.#matches(file)
  }

  /** `verify` for files that cannot be written again and pile up for years. It asks once, until something is amiss. */
  async verifySettled(file: FileContent): Promise<boolean> {
    if (!this.#settled.has(file.path)) await this.#look(file)
    return this.#matches(file)
  }

  /** Whether the last check or write left these bytes at the path. It does no I/O. */
  wasVerified({ path, sha256 }: FileContent): boolean {
    return this.#seen.get(path)?.sha256 === sha256
  }

  /** Whether the last check or write left any file at the path. */
  has(path: string): boolean {
    return this.#seen.get(path) !== undefined
  }

  /** Looks at the manifest and a few files if that is due, and says whether someone else has changed any. */
  async hasChanged(): Promise<boolean> {
    const { isLocal } = this.destination
    const { everyMs, files } = isLocal ? WATCH.local : WATCH.remote
    if (performance.now() - this.#watch.at < everyMs) return false
    const all = [...this.#settled].filter((path) => path !== MANIFEST_PATH)
    const start = this.#watch.next < all.length ? this.#watch.next : 0
    this.#watch = { at: performance.now(), next: start + files }
    const paths = new Set([MANIFEST_PATH, ...(isLocal ? this.#live : []), ...all.slice(start, start + files)])
    const changed = await mapAtOnce([...paths], CHECKS_AT_ONCE, async (path) => {
      const before = this.#seen.get(path)
      await this.#look({ path })
      if (this.#seen.get(path) === before) return false
      return before?.sha256 === undefined || !(await this.#matches({ ...before, path }))
    })
    if (changed.includes(true)) this.#settled.clear()
    return changed.includes(true)
  }

  /** Puts in place those of the files that have a draft for this destination. */
  async publish(files: readonly DraftFile[]): Promise<void> {
    const own = files.filter(({ drafts }) => drafts.has(this))
    for (const { path } of own) this.#forget(path)
    await this.destination.publish(own.map(({ drafts }) => drafts.get(this) as Draft))
    for (const { path, bytes, sha256 } of own) {
      this.#seen.set(path, { bytes, sha256 })
      this.#live.add(path)
      this.#settled.add(path)
    }
  }

  /** Returns whether there was a file to remove. */
  async remove(path: string): Promise<boolean> {
    this.#forget(path)
    if (!(await this.destination.stat(path))) return false
    await this.destination.remove(path)
    return true
  }

  #list(manifest: Manifest | undefined): void {
    this.#listed = new Map(manifest?.files.map((entry) => [entry.path, entry]))
    this.#manifestFile = undefined
  }

  #forget(path: string): void {
    for (const known of [this.#seen, this.#live, this.#settled]) known.delete(path)
  }

  async #look({ path }: Pick<FileContent, 'path'>): Promise<void> {
    const found = await this.destination.stat(path)
    const before = this.#seen.get(path)
    if (!found) this.#seen.set(path, undefined)
    else if (found.version !== before?.found?.version) {
      const sha256 = found.sha256 ?? (before?.found ? undefined : await this.#listedDigestOf(found))
      this.#seen.set(path, { bytes: found.bytes, found, sha256 })
    }
    this.#settled.add(path)
  }

  async #matches({ path, bytes, sha256 }: Seen & { readonly path: string }): Promise<boolean> {
    const seen = this.#seen.get(path)
    if (seen?.bytes !== bytes) return false
    seen.sha256 ??= await this.#digestOf({ path, bytes })
    return seen.sha256 === sha256
  }

  /**
   * Spares a start the reading of every large file: one that is older than the manifest is as that lists it. The first
   * release, whose entries have no `input`, listed a sealed file by its size alone.
   */
  async #listedDigestOf({ path, bytes, modifiedAt }: StoredFile): Promise<string | undefined> {
    const entry = this.#listed.get(path)
    if (bytes <= MOST_BYTES_READ_WHOLE || entry?.bytes !== bytes || !entry.input) return undefined
    this.#manifestFile ??= this.destination.stat(MANIFEST_PATH)
    return (modifiedAt ?? Number.POSITIVE_INFINITY) < ((await this.#manifestFile)?.modifiedAt ?? 0)
      ? entry.sha256
      : undefined
  }

  async #digestOf({ path, bytes }: Pick<StoredFile, 'path' | 'bytes'>): Promise<string | undefined> {
    if (bytes <= MOST_BYTES_READ_WHOLE) {
      const content = await this.destination.readBytes(path)
      return content && sha256Of(content)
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
