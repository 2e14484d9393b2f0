import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { databaseFolder } from '../../src/runtime/embedded/keys.js'
import { Store } from '../../src/state/store.js'
import { scratch } from './scratch.js'

export const filesUnder = (folder) =>
  readdirSync(folder, { recursive: true })
    .map(String)
    .filter((path) => statSync(join(folder, path)).isFile())
    .sort()

export const digestsUnder = (folder, keep = (_path) => true) =>
  Object.fromEntries(
    filesUnder(folder)
      .filter(keep)
      .map((path) => [
        path,
        createHash('sha256')
          .update(readFileSync(join(folder, path)))
          .digest('hex'),
      ]),
  )

/** The digest of every file of a table in an output folder. */
export const tableDigests = (out) => digestsUnder(out, (path) => path.includes('/') && !path.startsWith('dead-letters'))

/** The same without the usage tables, which a state of format 1 has only from its upgrade on. */
export const formerTableDigests = (out) =>
  Object.fromEntries(
    Object.entries(tableDigests(out)).filter(([path]) => !/^(active_users|retention|addon_usage|events)\//.test(path)),
  )

export const manifestOf = (out) => JSON.parse(readFileSync(join(out, 'manifest.json'), 'utf8'))

export function deadLettersIn(out) {
  const folder = join(out, 'dead-letters')
  if (!existsSync(folder)) return []
  return filesUnder(folder).flatMap((name) =>
    readFileSync(join(folder, name), 'utf8')
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line)),
  )
}

/** Every key and value of an embedded state. */
export async function entriesOfState(state) {
  const store = await Store.open(databaseFolder(state), { readOnly: true })
  const all = []
  for await (const entries of store.scan({ from: '\u0000', until: '\u{10ffff}' })) all.push(...entries)
  await store.close()
  return all
}

/** Writes records, given as objects, text or bytes, as JSON lines. */
export function linesFile(records, path = join(scratch(), 'pings.ndjson')) {
  const bytesOf = (record) =>
    Buffer.from(typeof record === 'string' || Buffer.isBuffer(record) ? record : JSON.stringify(record))
  writeFileSync(path, Buffer.concat(records.flatMap((record) => [bytesOf(record), Buffer.from('\n')])))
  return path
}
