import type { Window } from '../api/period.js'
import { parseDate } from '../api/time.js'
import { PingmillError } from '../util/errors.js'
import type { Destination } from './base-destination.js'
import { isSafePath } from './paths.js'

export const MANIFEST_PATH = 'manifest.json'
const FORMAT = 1

export interface FileRecord {
  readonly path: string
  readonly rows: number
  readonly bytes: number
  readonly sha256: string
  /** Counts from 1, and rises whenever the path's bytes change. */
  readonly revision: number
}

/** Where the input that a file was made from began. */
export interface InputStart {
  /** An ISO 8601 time. */
  readonly from: string
  /** The pings of that day. An input that has as many of them reaches as far back, whatever else it has. */
  readonly firstDayPings: number
}

/** How much of a window its files hold. */
export interface Extent {
  readonly final: boolean
  readonly complete: boolean
  /** Null if it is not known, as in what the first release wrote. */
  readonly input: InputStart | null
}

export interface ManifestEntry extends FileRecord, Extent {
  readonly output: string
  readonly window: string
  readonly sealed: boolean
}

export interface Manifest {
  readonly files: readonly ManifestEntry[]
  /** Files that a correction took away, as they last were. */
  readonly removed: readonly ManifestEntry[]
}

/** The first day of the window named `YYYYMMDD` or `START-END`. */
export function firstDayOf(window: string): Window | null {
  return parseDate(`${window.slice(0, 4)}-${window.slice(4, 6)}-${window.slice(6, 8)}`)
}

/** With its members in the manifest's order, and no others. */
export function entryOf(
  { path, rows, bytes, sha256, revision }: FileRecord,
  { output, window, final, sealed, complete, input }: Omit<ManifestEntry, keyof FileRecord>,
): ManifestEntry {
  const start = input && { from: input.from, firstDayPings: input.firstDayPings }
  return { path, output, window, rows, bytes, sha256, revision, final, sealed, complete, input: start }
}

/** One entry a line, in path order, so that two manifests compare well with `diff`. */
export function manifestText({ files, removed }: Manifest): string {
  function list(entries: readonly ManifestEntry[]): string {
    const inOrder = entries.toSorted((a, b) => (a.path < b.path ? -1 : Number(a.path > b.path)))
    const lines = inOrder.map((entry) => `    ${JSON.stringify(entryOf(entry, entry))}`)
    return lines.length === 0 ? '[]' : `[\n${lines.join(',\n')}\n  ]`
  }
  return `{\n  "format": ${FORMAT},\n  "files": ${list(files)},\n  "removed": ${list(removed)}\n}\n`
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

/** The first release wrote no `sealed`, `complete` or `input`. */
function withDefaults(entry: ManifestEntry): ManifestEntry {
  const { from, firstDayPings } = entry.input ?? {}
  const isKnown = typeof from === 'string' && Number.isFinite(Date.parse(from)) && Number.isSafeInteger(firstDayPings)
  const added = {
    sealed: entry.sealed === true,
    complete: entry.complete === true,
    input: isKnown ? entry.input : null,
  }
  return entryOf(entry, { ...entry, ...added })
}

/** Undefined if the text is no manifest of ours. One of a newer format is refused. */
export function parseManifest(text: string, destination: string): Manifest | undefined {
  let manifest: Manifest & { readonly format: number }
  try {
    manifest = JSON.parse(text.replace(/^\ufeff/, ''))
    if (manifest.format === FORMAT) {
      const { files, removed } = manifest
      if (!files.every(isEntry) || !removed.every(isEntry)) return undefined
      return { files: files.map(withDefaults), removed: removed.map(withDefaults) }
    }
  } catch {
    return undefined
  }
  if (!(manifest.format > FORMAT)) return undefined
  throw new PingmillError(`${MANIFEST_PATH} in ${destination} is from a newer pingmill; upgrade, or give another --out`)
}

/** The files that a destination's manifest lists: none if it has no manifest of ours. */
export async function listedFiles(destination: Destination): Promise<readonly ManifestEntry[]> {
  const bytes = await destination.readBytes(MANIFEST_PATH)
  return (bytes && parseManifest(String(bytes), destination.name)?.files) ?? []
}
