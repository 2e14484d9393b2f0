import type { ServiceEvents } from '../../runtime/common/service.js'

const MS_BETWEEN_LINES = 10_000
const LONGEST_PATH = 200

export interface RefusedUpload {
  readonly status: number
  readonly cause: string
  /** Without the query, which may hold a token. Absent if the request was not read that far. */
  readonly path?: string
}

/** Anyone can send a path, and JSON leaves some of a terminal's control characters as they are. */
function printablePath(path: string): string {
  return path.slice(0, LONGEST_PATH).replace(/[^ -~]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
}

/** Counts refused uploads and logs them: the first of a status at once, and those that follow summed in a later line. */
export class RefusedUploads {
  /** By status, since this process started. */
  readonly counts: Record<number, number> = {}
  readonly #log: ServiceEvents['log']
  /** Has an entry for each status that was logged lately. */
  readonly #unlogged = new Map<number, { latest: RefusedUpload; uploads: number }>()

  constructor(log: ServiceEvents['log']) {
    this.#log = log
  }

  add(refused: RefusedUpload): void {
    const { status } = refused
    this.counts[status] = (this.counts[status] ?? 0) + 1
    const earlier = this.#unlogged.get(status)
    this.#unlogged.set(status, { latest: refused, uploads: (earlier?.uploads ?? 0) + 1 })
    if (!earlier) this.#write(status)
  }

  flush(): void {
    for (const status of this.#unlogged.keys()) this.#write(status)
  }

  #write(status: number): void {
    const entry = this.#unlogged.get(status)
    if (!entry?.uploads) return void this.#unlogged.delete(status)
    const { cause, path } = entry.latest
    const details = { status, uploads: entry.uploads, path: path && printablePath(path) }
    this.#log('warn', `uploads are getting ${status}: ${cause}`, details)
    entry.uploads = 0
    setTimeout(() => this.#write(status), MS_BETWEEN_LINES).unref()
  }
}
