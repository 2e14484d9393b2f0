import { closeSync, fsyncSync, mkdirSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { causeOf, codeOf, PingmillError } from '../util/errors.js'

/** The version of everything in a state folder. A change to a key or a schema needs a new one, and a migration. */
export const STATE_FORMAT = 1

export type Transport = 'embedded' | 'kafka'

const MARKER = 'pingmill-state.json'
const MADE_BY: Record<Transport, string> = { embedded: 'without --brokers', kafka: 'with --brokers' }

/** The transport of the state in `folder`, or undefined if it holds none. Refuses a newer format, and changes nothing. */
export function inspectStateFolder(folder: string): Transport | undefined {
  let marker: { format?: unknown; transport: Transport }
  try {
    marker = { ...JSON.parse(readFileSync(join(folder, MARKER), 'utf8')) }
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw new PingmillError(`cannot read the state in ${folder}: ${causeOf(error)}`)
  }
  if (marker.format === STATE_FORMAT) return marker.transport
  throw new PingmillError(
    `the state in ${folder} has format ${marker.format}, and this pingmill reads format ${STATE_FORMAT}; upgrade pingmill, or give another --state`,
  )
}

/** Makes `folder` a state folder, or checks that it is one for this transport. */
export function claimStateFolder(folder: string, transport: Transport): void {
  const found = inspectStateFolder(folder)
  if (found === transport) return
  if (found) throw new PingmillError(`the state in ${folder} was made ${MADE_BY[found]}; give another --state`)
  try {
    mkdirSync(folder, { recursive: true })
    const draft = join(folder, `.${MARKER}`)
    const file = openSync(draft, 'w')
    writeFileSync(file, `${JSON.stringify({ format: STATE_FORMAT, transport })}\n`)
    fsyncSync(file)
    closeSync(file)
    renameSync(draft, join(folder, MARKER))
  } catch (error) {
    throw new PingmillError(`cannot keep state in ${folder}: ${causeOf(error)}`)
  }
}
