import type { Window } from '../api/period.js'
import { parseDate } from '../api/time.js'
import { PingmillError } from '../util/errors.js'
import { byPath } from './base-destination.js'
import type { FileRecord, WindowRecord } from './ledger.js'
import { isSafePath } from './paths.js'

export const MANIFEST_PATH = 'manifest.json'
const FORMAT = 1

export interface ManifestEntry extends FileRecord {
  readonly output: string
  readonly window: string
  readonly final: boolean
}

export interface Manifest {
  readonly format: number
  readonly files: readonly ManifestEntry[]
  /** Files that a correction took away, as they last were. */
  readonly removed: readonly ManifestEntry[]
}

/** The first day of the window named `YYYYMMDD` or `START-END`. */
export function firstDayOf(window: string): Window | null {
  return parseDate(`${window.slice(0, 4)}-${window.slice(4, 6)}-${window.slice(6, 8)}`)
}

function entriesOf({ output, window, final }: WindowRecord, files: readonly FileRecord[]): ManifestEntry[] {
  return files.map(({ path, rows, bytes, sha256, revision }) => {
    return { path, output, window, rows, bytes, sha256, revision, final }
  })
}

/** One entry a line, in path order, so that two manifests compare well with `diff`. */
export function manifestText(records: readonly WindowRecord[], isListed: (file: FileRecord) => boolean): string {
  function list(filesOf: (record: WindowRecord) => readonly FileRecord[]): string {
    const entries = records.flatMap((record) => entriesOf(record, filesOf(record))).sort(byPath)
    return entries.length === 0 ? '[]' : `[\n${entries.map((entry) => `    ${JSON.stringify(entry)}`).join(',\n')}\n  ]`
  }
  const files = list((record) => record.files.filter(isListed))
  return `{\n  "format": ${FORMAT},\n  "files": ${files},\n  "removed": ${list((record) => record.removed)}\n}\n`
}

function isEntry(entry: ManifestEntry): boolean {
  return (
    [entry.path, entry.output, entry.window, entry.sha256].every((text) => typeof text === 'string') &&
    [entry.rows, entry.bytes, entry.revision].every((count) => Number.isSafeInteger(count) && count >= 0) &&
    entry.revision < 2 ** 30 &&
    typeof entry.final === 'boolean' &&
    isSafePath(entry.path)
  )
}

/** Undefined if the text is no manifest of ours. One of a newer format is refused. */
export function parseManifest(text: string, destination: string): Manifest | undefined {
  let manifest: Manifest
  try {
    manifest = JSON.parse(text.replace(/^\ufeff/, ''))
    if (manifest.format === FORMAT)
      return manifest.files.every(isEntry) && manifest.removed.every(isEntry) ? manifest : undefined
  } catch {
    return undefined
  }
  if (!(manifest.format > FORMAT)) return undefined
  throw new PingmillError(`${MANIFEST_PATH} in ${destination} is from a newer pingmill; upgrade, or give another --out`)
}
