// What the embedded service keeps beside the engine's own keys (embedded/layout.ts).
//
//   position, spool:                         spool-position.avsc
//   drifted                                  moment.avsc: when the watermark last moved with the clock
//   letter-file, path                        moment.avsc: when that file of dead letters was written
//
// The spool is the folder spool/, with a file YYYY-MM-DD.ndjson for each day. spool-checks.ts describes spool-sizes/.
import { join } from 'node:path'
import { bundledSchema } from '../../../api/schema.js'
import { type Day, isoDate, parseDate } from '../../../api/time.js'
import { type Codec, codecFor } from '../../../state/avro.js'

export const SPOOL_SOURCE = 'spool:'
export const DRIFTED_KEY = 'drifted'
export const LETTER_FILES_KEY = 'letter-file'
export const SPOOL_FOLDER = 'spool'

export interface SpoolPosition {
  readonly day: Day
  readonly offset: number
  readonly line: number
}

export const positionCodec: Codec<SpoolPosition> = codecFor(bundledSchema('spool-position'))
export const momentCodec: Codec<{ at: number }> = codecFor(bundledSchema('moment'))

export function spoolFolder(stateFolder: string): string {
  return join(stateFolder, SPOOL_FOLDER)
}

export function spoolFileName(day: Day): string {
  return `${isoDate(day)}.ndjson`
}

export function dayOfSpoolFile(name: string): Day | null {
  return name.endsWith('.ndjson') ? parseDate(name.slice(0, -'.ndjson'.length)) : null
}
