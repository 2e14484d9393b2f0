import { mkdir, readdir, rm, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import pLimit from 'p-limit'
import { type Day, dayOfMicros } from '../../api/time.js'
import type { Upload } from '../../decode/records.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { syncFolder } from '../../util/files.js'
import { withChecksum } from './spool-checks.js'
import { SpoolFile, wholeBytesOf } from './spool-file.js'
import { dayOfSpoolFile, notedSizes, type SpoolPosition, sizeNotePath, spoolFileName } from './spool-folder.js'

/** More than this is refused while the disk is busy with the group before. */
const GROUP_BYTES = 32 << 20

export interface SpoolOptions {
  readonly folder: string
  /** Microseconds since 1970. */
  now(): number
  /** How far it has been read. No earlier day's file is written to, even if the clock is set back. */
  readonly position?: SpoolPosition
  /** Told of a loss that the tables do not share. */
  warn?(message: string): void
}

/** Uploads that share one write and one sync. */
interface Group {
  readonly lines: Buffer[]
  bytes: number
  readonly stored: Promise<void>
}

/** A file a day of edge messages, one a line. */
export class Spool {
  readonly folder: string
  /** The bytes of each file that are whole lines on disk, oldest first. */
  readonly #sizes = new Map<Day, number>()
  readonly #now: () => number
  #firstDay: Day
  #open: { readonly day: Day; readonly file: SpoolFile } | undefined
  #group: Group | undefined
  readonly #inTurn = pLimit(1)
  #isClosed = false
  #appended = 0
  #failure: string | undefined

  private constructor({ folder, now, position }: SpoolOptions) {
    this.folder = folder
    this.#now = now
    this.#firstDay = position?.day ?? Number.NEGATIVE_INFINITY
  }

  static async open(options: SpoolOptions): Promise<Spool> {
    const spool = new Spool(options)
    try {
      await mkdir(spool.folder, { recursive: true })
      await syncFolder(dirname(spool.folder))
      const days = (await readdir(spool.folder)).sort().flatMap((name) => dayOfSpoolFile(name) ?? [])
      for (const day of days) spool.#sizes.set(day, (await stat(spool.pathOf(day))).size)
      await spool.#checkSizes(options)
      if (days.length > 0) await spool.#fileFor(days[days.length - 1])
    } catch (error) {
      throw new PingmillError(`cannot open the spool ${spool.folder}: ${causeOf(error)}`)
    }
    return spool
  }

  get sizes(): ReadonlyMap<Day, number> {
    return this.#sizes
  }

  /** Lines stored since it was opened. */
  get appended(): number {
    return this.#appended
  }

  /** Why the last write failed, if it did. */
  get failure(): string | undefined {
    return this.#failure
  }

  pathOf(day: Day): string {
    return join(this.folder, spoolFileName(day))
  }

  /** Resolves once the upload would survive a power cut. */
  append({ attributes, body }: Upload): Promise<void> {
    if (this.#isClosed) return Promise.reject(new PingmillError('the service is stopping'))
    this.#group ??= this.#nextGroup()
    if (this.#group.bytes >= GROUP_BYTES) return Promise.reject(new PingmillError('the queue for the spool is full'))
    const line = withChecksum(`{"attributeMap":${JSON.stringify(attributes)},"payload":"${body.toString('base64')}"`)
    this.#group.lines.push(line)
    this.#group.bytes += line.length
    return this.#group.stored
  }

  /** Finds out whether a failure has passed, since a load balancer sends no uploads to an instance that is not ready. */
  probe(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#failure !== undefined) await this.#write((file) => file.probe()).catch(() => {})
    })
  }

  /** Removes the files of the days before `day`. */
  prune(day: Day): Promise<void> {
    return this.#inTurn(async () => {
      for (const old of [...this.#sizes.keys()].filter((each) => each < day)) {
        if (this.#open?.day === old) await this.#closeFile()
        this.#firstDay = Math.max(this.#firstDay, old + 1)
        await rm(sizeNotePath(this.pathOf(old)), { force: true })
        await rm(this.pathOf(old), { force: true })
        this.#sizes.delete(old)
      }
    })
  }

  /** Stores what is queued, and takes no more. */
  close(): Promise<void> {
    this.#isClosed = true
    return this.#inTurn(() => this.#closeFile())
  }

  /** Refuses a file that has lost acknowledged pings, unless they had all been read. */
  async #checkSizes({ position, warn }: SpoolOptions): Promise<void> {
    for (const [day, acknowledged] of await notedSizes(this.folder)) {
      const path = this.pathOf(day)
      const size = this.#sizes.has(day) ? await wholeBytesOf(path) : 0
      if (size >= acknowledged) continue
      const loss = `${path} ${this.#sizes.has(day) ? `has only ${size} of its ${acknowledged} bytes` : 'is missing'}`
      if (!position || day > position.day || (day === position.day && position.offset < acknowledged)) {
        const advice = `put back a copy, or remove ${sizeNotePath(path)} to go on without them`
        throw new Error(`${loss}, so pings that were acknowledged are not counted; ${advice}`)
      }
      warn?.(`${loss}. Its pings are counted, but a run on the spool will lack them`)
      await rm(sizeNotePath(path))
    }
  }

  #nextGroup(): Group {
    const lines: Buffer[] = []
    const stored = this.#inTurn(async () => {
      this.#group = undefined
      await this.#write((file) => file.append(Buffer.concat(lines)), lines.length)
    })
    return { lines, bytes: 0, stored }
  }

  async #write(change: (file: SpoolFile) => Promise<void>, lines = 0): Promise<void> {
    const day = Math.max(dayOfMicros(this.#now()), this.#firstDay)
    try {
      const file = await this.#fileFor(day)
      await change(file)
      this.#sizes.set(day, file.size)
      this.#appended += lines
      this.#failure = undefined
    } catch (cause) {
      this.#failure = `cannot write to ${this.pathOf(day)}: ${causeOf(cause)}`
      throw new PingmillError(this.#failure, { cause })
    }
  }

  async #fileFor(day: Day): Promise<SpoolFile> {
    if (this.#open?.day === day) return this.#open.file
    await this.#closeFile()
    const file = await SpoolFile.open(this.pathOf(day))
    this.#open = { day, file }
    this.#firstDay = Math.max(this.#firstDay, day)
    this.#sizes.set(day, file.size)
    return file
  }

  async #closeFile(): Promise<void> {
    await this.#open?.file.close()
    this.#open = undefined
  }
}
