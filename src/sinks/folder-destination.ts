import fs from 'node:fs'
import { mkdir, open, rename, rmdir, stat, unlink } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import type { Readable } from 'node:stream'
import { promisify } from 'node:util'
import { mapAtOnce } from '../util/concurrency.js'
import { codeOf } from '../util/errors.js'
import { syncFolder } from '../util/files.js'
import { Destination, type Draft, type StoredFile } from './base-destination.js'
import { checkedPath } from './paths.js'
import { sweepTempFiles, tempName } from './temp-files.js'

// Plain descriptors cost the main thread less than FileHandles do.
const openFile = promisify(fs.open)
const readAll = promisify(fs.readFile)
const writeAll = promisify(fs.writeFile)
const syncFile = promisify(fs.fsync)
const closeFile = promisify(fs.close)

const HELD_BYTES = 1 << 20
const CALLS_AT_ONCE = 16

function unlessMissing(error: unknown): undefined {
  if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined
  throw error
}

async function makeFolder(folder: string): Promise<void> {
  const firstMade = await mkdir(folder, { recursive: true })
  for (let made = folder; firstMade && made.length >= firstMade.length; made = dirname(made)) {
    await syncFolder(dirname(made))
  }
}

/** Stays in memory while it is small, so that a file which turns out unchanged never touches the disk. */
class FolderDraft implements Draft {
  readonly path: string
  readonly #destination: Destination
  readonly #temp: string
  #held: Uint8Array[] = []
  #heldBytes = 0
  #descriptor: number | undefined
  #onDisk = false

  constructor(destination: Destination, path: string, temp: string) {
    this.#destination = destination
    this.path = path
    this.#temp = temp
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.#held.push(bytes)
    this.#heldBytes += bytes.length
    if (this.#heldBytes >= HELD_BYTES) await this.#destination.attempt('write', this.path, () => this.#spill())
  }

  finish(): Promise<void> {
    return this.#destination.attempt('write', this.path, async () => {
      await syncFile(await this.#spill())
      await this.#close()
    })
  }

  async moveTo(target: string): Promise<void> {
    await rename(this.#temp, target)
    this.#onDisk = false
  }

  async discard(): Promise<void> {
    this.#held = []
    if (!this.#onDisk) return
    this.#onDisk = false
    await this.#close().catch(() => {})
    await unlink(this.#temp).catch(() => {})
  }

  async #spill(): Promise<number> {
    this.#descriptor ??= await this.#create()
    this.#onDisk = true
    this.#heldBytes = 0
    await writeAll(this.#descriptor, Buffer.concat(this.#held.splice(0)))
    return this.#descriptor
  }

  /** The folder may have been deleted since it was opened. */
  async #create(): Promise<number> {
    const descriptor = await openFile(this.#temp, 'wx').catch(unlessMissing)
    if (descriptor !== undefined) return descriptor
    await makeFolder(dirname(this.#temp))
    return openFile(this.#temp, 'wx')
  }

  async #close(): Promise<void> {
    const descriptor = this.#descriptor
    this.#descriptor = undefined
    if (descriptor !== undefined) await closeFile(descriptor)
  }
}

/** Temporary files lie hidden at the top of the folder, where one look finds those that a kill left. */
export class FolderDestination extends Destination<FolderDraft> {
  override readonly isLocal = true
  readonly #root: string

  private constructor(name: string) {
    super(name)
    this.#root = resolve(name)
  }

  static forReading(name: string): FolderDestination {
    return new FolderDestination(name)
  }

  static async open(name: string): Promise<FolderDestination> {
    const destination = new FolderDestination(name)
    const root = destination.#root
    await destination.attempt('write to', '', async () => {
      await makeFolder(root)
      await sweepTempFiles(root)
      const probe = join(root, tempName())
      await writeAll(probe, 'probe').finally(() => unlink(probe).catch(() => {}))
    })
    return destination
  }

  draft(path: string): FolderDraft {
    return new FolderDraft(this, checkedPath(path), join(this.#root, tempName()))
  }

  async publish(drafts: readonly FolderDraft[]): Promise<void> {
    const changedFolders = new Set<string>()
    await mapAtOnce(drafts, CALLS_AT_ONCE, (draft) =>
      this.attempt('write', draft.path, async () => {
        const target = this.#locate(draft.path)
        await mkdir(dirname(target), { recursive: true })
        await draft.moveTo(target)
        for (const folder of this.#foldersAbove(target)) changedFolders.add(folder)
      }),
    )
    await this.attempt('write to', '', () => mapAtOnce([...changedFolders], CALLS_AT_ONCE, syncFolder))
  }

  async read(path: string): Promise<Readable | undefined> {
    if (!(await this.stat(path))) return undefined
    return this.attempt('read', path, async () =>
      (await open(this.#locate(path)).catch(unlessMissing))?.createReadStream(),
    )
  }

  override async readBytes(path: string): Promise<Buffer | undefined> {
    // Opening a pipe would wait for its writer.
    if (!(await this.stat(path))) return undefined
    return this.attempt('read', path, () => readAll(this.#locate(path)).catch(unlessMissing))
  }

  async stat(path: string): Promise<StoredFile | undefined> {
    const file = this.#locate(path)
    const found = await this.attempt('read', path, () => stat(file).catch(unlessMissing))
    if (!found?.isFile()) return undefined
    return { path, bytes: found.size, version: `${found.ino}-${found.ctimeMs}`, modifiedAt: found.ctimeMs }
  }

  /** Also removes the folders that this empties: readers of partitioned tables take an empty one for a partition. */
  async remove(path: string): Promise<void> {
    const file = this.#locate(path)
    await this.attempt('remove', path, async () => {
      await unlink(file).catch(unlessMissing)
      for (const folder of this.#foldersAbove(file)) {
        const stays = folder === this.#root || (await rmdir(folder).catch((error) => codeOf(error) !== 'ENOENT'))
        if (stays) return syncFolder(folder).catch(unlessMissing)
      }
    })
  }

  #locate(path: string): string {
    return join(this.#root, checkedPath(path))
  }

  /** From the file's own folder up to the root. */
  *#foldersAbove(file: string): Iterable<string> {
    for (let folder = dirname(file); folder !== this.#root; folder = dirname(folder)) yield folder
    yield this.#root
  }
}
