import { mkdir, readdir, rm, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { type Day, dayOfMicros } from '../../api/time.js'
import type { Upload } from '../../engine/service.js'
import { dayOfSpoolFile, spoolFileName } from '../../runtime/local/service/layout.js'
import { syncFolder } from '../../sinks/folder-destination.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { SpoolFile } from './spool-file.js'

/** More than this is refused while the disk is busy with the group before. */
const GROUP_BYTES = 32 << 20

export interface SpoolOptions {
  readonly folder: string
  /** Microseconds since 1970. */
  now(): number
  /** No earlier day's file is written to, even if the clock is set back: its reader has moved on. */
  readonly firstDay?: Day
}

/** Uploads that share one write and one sync. */
interface Group {
  readonly lines: string[]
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
  #lastTurn: Promise<unknown> = Promise.resolve()
  #isClosed = false
  #appended = 0
  #failure: string | undefined

  private constructor({ folder, now, firstDay = Number.NEGATIVE_INFINITY }: SpoolOptions) {
    this.folder = folder
    this.#now = now
    this.#firstDay = firstDay
  }

  static async open(options: SpoolOptions): Promise<Spool> {
    const spool = new Spool(options)
    try {
      await mkdir(spool.folder, { recursive: true })
      await syncFolder(dirname(spool.folder))
      const days = (await readdir(spool.folder)).sort().flatMap((name) => dayOfSpoolFile(name) ?? [])
      for (const day of days) spool.#sizes.set(day, (await stat(spool.pathOf(day))).size)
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
    const line = `{"attributeMap":${JSON.stringify(attributes)},"payload":"${body.toString('base64')}"}\n`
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

  #nextGroup(): Group {
    const lines: string[] = []
    const stored = this.#inTurn(async () => {
      this.#group = undefined
      await this.#write((file) => file.append(Buffer.from(lines.join(''))), lines.length)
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

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#lastTurn.then(work)
    this.#lastTurn = done.catch(() => {})
    return done
  }
}
