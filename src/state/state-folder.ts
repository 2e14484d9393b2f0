import { mkdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { causeOf, codeOf, PingmillError } from '../util/errors.js'
import { replaceFile } from '../util/files.js'

/** The version of everything in a state folder. A change to a key or a schema needs a new one, and a migration. */
const STATE_FORMAT = 2

export type RuntimeName = 'embedded' | 'kafka'

const MARKER = 'pingmill-state.json'
const MADE_BY: Record<RuntimeName, string> = { embedded: 'without --brokers', kafka: 'with --brokers' }

interface Marker {
  readonly format: number
  readonly transport: RuntimeName
}

/** What the state in `folder` is, or undefined if it holds none. Refuses a newer format, and changes nothing. */
export function inspectStateFolder(folder: string): Marker | undefined {
  let marker: Marker
  try {
    marker = { ...JSON.parse(readFileSync(join(folder, MARKER), 'utf8')) }
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw new PingmillError(`cannot read the state in ${folder}: ${causeOf(error)}`)
  }
  if (marker.format === 1 || marker.format === STATE_FORMAT) return marker
  throw new PingmillError(
    `the state in ${folder} has format ${marker.format}, and this pingmill reads format ${STATE_FORMAT}; upgrade pingmill, or give another --state`,
  )
}

/**
 * Makes `folder` a state folder, or checks that it is one for this runtime. One of format 1 is marked as format 2, which
 * is all of its migration: `versionedCodec` reads its values, and each is rewritten when it next changes.
 */
export function claimStateFolder(folder: string, transport: RuntimeName): void {
  const found = inspectStateFolder(folder)
  if (found && found.transport !== transport) {
    throw new PingmillError(`the state in ${folder} was made ${MADE_BY[found.transport]}; give another --state`)
  }
  if (found?.format === STATE_FORMAT) return
  try {
    mkdirSync(folder, { recursive: true })
    replaceFile(join(folder, MARKER), `${JSON.stringify({ format: STATE_FORMAT, transport })}\n`)
  } catch (error) {
    throw new PingmillError(`cannot keep state in ${folder}: ${causeOf(error)}`)
  }
}
