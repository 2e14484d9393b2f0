import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { causeOf, codeOf } from '../../util/errors.js'
import { packageFile } from '../../util/files.js'
import type { Database, DatabaseOptions } from './database.js'
import { type HarperAddon, openHarper } from './harper.js'
import { openLevel } from './level.js'

/** Marks a database that Harper's binding has written. The older RocksDB of `rocksdb` cannot read it any more. */
const HARPER_MARKER = 'ROCKSDB-JS'
const HARPER_VERSION = '2.15.0'

const require = createRequire(import.meta.url)

/** Uses `rocksdb` wherever it has a binary, and Harper's binding elsewhere, which is on Linux arm64. */
export async function openDatabase(folder: string, options: DatabaseOptions): Promise<Database> {
  const { platform, arch } = process
  const libc = platform !== 'linux' ? '' : existsSync('/etc/alpine-release') ? '-musl' : '-glibc'
  const target = `${platform}-${arch}${libc}`
  const binary = packageFile(`dist/rocksdb/${platform === 'darwin' ? platform : target}.node`)
  const marker = join(folder, HARPER_MARKER)
  const isHarpers = existsSync(marker)
  if (!isHarpers && existsSync(binary)) return openLevel(load(binary), folder, options)

  const name = `@harperfast/rocksdb-js-${target}`
  const why = isHarpers ? 'it was written on ARM by a newer RocksDB' : `RocksDB for ${target} is not installed`
  const addon = load<HarperAddon>(name, `${why}; with Node 22.18 or later, run: npm install ${name}@${HARPER_VERSION}`)
  if (!options.readOnly && !isHarpers) {
    mkdirSync(folder, { recursive: true })
    writeFileSync(marker, '')
  }
  return openHarper(addon, folder, options)
}

function load<Addon>(name: string, ifAbsent?: string): Addon {
  try {
    return require(name)
  } catch (cause) {
    if (ifAbsent && codeOf(cause) === 'MODULE_NOT_FOUND') throw new Error(ifAbsent, { cause })
    throw new Error(`RocksDB does not load here: ${causeOf(cause).split('\n')[0]}`, { cause })
  }
}
