import { accessSync, constants, readdirSync, realpathSync, type Stats, statSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { withoutSecrets } from '../../util/addresses.js'
import { causeOf, PingmillError, UsageError } from '../../util/errors.js'

export interface Input {
  /** As the user gave it, for origins and messages. */
  readonly name: string
  /** The real path, by which a file is known from run to run; `-` for standard input. */
  readonly path: string
  /** Standard input, a pipe or a device: it is read once, and has no position. */
  readonly isStream: boolean
  /** In bytes; 0 for a stream. */
  readonly size: number
  /** The times of its last write and its last change of status, in milliseconds since 1970. */
  readonly modified: number
  readonly changed: number
}

/** Files that hold no data, such as Hadoop's `_SUCCESS` and `_temporary`, S3's folder objects, and what Windows leaves behind. */
const MARKER = /^_|_\$folder\$$|^(thumbs\.db|desktop\.ini)$/i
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

function inputAt(name: string, path: string, stats: Stats): Input {
  orUnreadable(name, () => accessSync(name, constants.R_OK))
  const isStream = !stats.isFile()
  return { name, path, isStream, size: isStream ? 0 : stats.size, modified: stats.mtimeMs, changed: stats.ctimeMs }
}

/**
 * The files that `paths` name, each once. Folders are read recursively in name order, without hidden files, markers,
 * or anything in `exclude`. `-` is standard input.
 */
export function findInputs(paths: readonly string[], { exclude = [] }: { exclude?: readonly string[] } = {}): Input[] {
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
    if (excluded.has(path))
      throw new UsageError(`${name} is both read and written to; write to a folder inside it, or elsewhere`)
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
