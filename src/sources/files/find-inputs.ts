import { accessSync, constants, readdirSync, realpathSync, type Stats, statSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { isS3Url, withoutSecrets } from '../../util/addresses.js'
import { causeOf, PingmillError, UsageError } from '../../util/errors.js'
import type { ListedObject } from './s3-listing.js'
import type { StoredObject } from './stored-object.js'

export interface Input {
  /** As the user gave it, for origins and messages. */
  readonly name: string
  /** The real path, by which a file is known from run to run; `-` for standard input, and an object's address. */
  readonly path: string
  /** Standard input, a pipe or a device: it is read once, and has no position. */
  readonly isStream: boolean
  /** In bytes; 0 for a stream. */
  readonly size: number
  /** The times of its last write and its last change of status, in milliseconds since 1970. */
  readonly modified: number
  readonly changed: number
  /** Given for an input in a bucket. */
  readonly object?: StoredObject
}

interface FindOptions {
  readonly exclude?: readonly string[]
}

/** Files that hold no data, such as Hadoop's `_SUCCESS` and `_temporary`, S3's folder objects, and what Windows or a file system leaves behind. */
const MARKER = /^_|_\$folder\$$|^(thumbs\.db|desktop\.ini|lost\+found|system volume information|\$recycle\.bin)$/i
const DATA_EXTENSION = /\.(json|ndjson|jsonl|jsonlz4|gz|zst)$/i

function isHidden(name: string): boolean {
  return name.startsWith('.') || (MARKER.test(name) && !DATA_EXTENSION.test(name))
}

function realPathOf(path: string): string {
  try {
    return realpathSync.native(path)
  } catch {
    return resolve(path)
  }
}

function orUnreadable<Result>(name: string, look: () => Result): Result {
  try {
    return look()
  } catch (error) {
    throw new PingmillError(`cannot read ${withoutSecrets(name)}: ${causeOf(error)}`)
  }
}

function readAndWritten(name: string): UsageError {
  return new UsageError(`${name} is both read and written to; write to a folder inside it, or elsewhere`)
}

function inputAt(name: string, path: string, stats: Stats): Input {
  orUnreadable(name, () => accessSync(name, constants.R_OK))
  const isStream = !stats.isFile()
  return { name, path, isStream, size: isStream ? 0 : stats.size, modified: stats.mtimeMs, changed: stats.ctimeMs }
}

/**
 * The local files that `paths` name, each once. Folders are read recursively in name order, without hidden files, markers,
 * or anything in `exclude`. `-` is standard input.
 */
export function findInputs(paths: readonly string[], { exclude = [] }: FindOptions = {}): Input[] {
  const excluded = new Set(exclude.map(realPathOf))
  const seen = new Set<string>()
  const inputs: Input[] = []

  function visit(name: string, wasNamed: boolean): void {
    const path = realPathOf(name)
    if (seen.has(path) || (excluded.has(path) && !wasNamed)) return
    seen.add(path)
    const stats = orUnreadable(name, () => statSync(name))
    if (!stats.isDirectory()) {
      if (wasNamed || stats.isFile()) inputs.push(inputAt(name, path, stats))
      return
    }
    if (excluded.has(path)) throw readAndWritten(name)
    const entries = orUnreadable(name, () => readdirSync(name))
    for (const entry of entries.sort()) if (!isHidden(entry)) visit(join(name, entry), false)
  }

  for (const name of paths) {
    if (name !== '-') visit(name, true)
    else if (!inputs.some(({ path }) => path === '-')) {
      inputs.push({ name: 'standard input', path: '-', isStream: true, size: 0, modified: Date.now(), changed: 0 })
    }
  }
  return inputs
}

const asFolder = (url: string): string => `s3${url.slice('s3'.length).replace(/\/+$/, '')}/`

/** Part by part, as a folder is read; a store lists `a.json` before `a/1`. */
function inNameOrder({ parts: a }: ListedObject, { parts: b }: ListedObject): number {
  const at = a.findIndex((part, index) => part !== b[index])
  if (at < 0 || at === b.length) return a.length - b.length
  return a[at] < b[at] ? -1 : 1
}

function inputsAmong(objects: readonly ListedObject[], url: string, exclude: readonly string[]): Input[] {
  const folder = asFolder(url)
  const excluded = exclude.filter(isS3Url).map(asFolder)
  if (excluded.includes(folder) && objects.some(({ parts }) => parts.length > 0)) throw readAndWritten(url)
  const inside = excluded.filter((place) => place.startsWith(folder) && place !== folder)
  const holdsData = ({ url, parts }: ListedObject): boolean =>
    parts.at(-1) !== '' && !parts.some(isHidden) && !inside.some((place) => `${url}/`.startsWith(place))
  return objects
    .filter(holdsData)
    .sort(inNameOrder)
    .map((object) => {
      const { url, size, modified } = object
      return { name: url, path: url, isStream: false, size, modified, changed: 0, object }
    })
}

/** As `findInputs`, but a path may also be `s3://bucket/key`, for an object or a folder of them. */
export async function listInputs(paths: readonly string[], { exclude = [] }: FindOptions = {}): Promise<Input[]> {
  if (!paths.some(isS3Url)) return findInputs(paths, { exclude })
  const objectsAt = await (await import('./s3-listing.js')).openListing()
  const inputs = new Map<string, Input>()
  for (const path of paths) {
    const found = isS3Url(path) ? inputsAmong(await objectsAt(path), path, exclude) : findInputs([path], { exclude })
    for (const input of found) if (!inputs.has(input.path)) inputs.set(input.path, input)
  }
  return [...inputs.values()]
}
