// The keys that an embedded state has beside those of its tasks (engine/keys.ts) and the sink's ledger.
//
//   progress              progress.avsc
//   backlog               backlog.avsc, while there is a shuffle log
//   position, source      as its reader encodes it; for the spool, spool-position.avsc
//   dead, number          dead-letter.avsc, until it is in a file
//   letter-file, path     moment.avsc: when a service wrote that file of dead letters
//   drifted               moment.avsc: when a service's watermark last moved with the clock
//   report                JSON: a digest of the last report.html, and the versions of the windows that it shows

import { join } from 'node:path'
import { bundledSchema } from '../../api/schema.js'
import { type KeptCounts, NO_COUNTS } from '../../engine/counts.js'
import { NOTHING_SEALED, type Sealing } from '../../engine/reopening.js'
import { type Codec, codecFor } from '../../state/avro.js'
import { escapePart, extended } from '../../state/keys.js'
import type { StoreReader } from '../../state/store.js'
import { versionedCodec } from '../../state/versioned.js'
import { type Checkpoint, FIRST_CHECKPOINT } from '../../tasks/task.js'

export const PROGRESS_KEY = 'progress'
export const SHUFFLE_LOG_KEY = 'backlog'
export const POSITIONS_KEY = 'position'
export const DEAD_LETTERS_KEY = 'dead'
export const LETTER_FILES_KEY = 'letter-file'
export const DRIFTED_KEY = 'drifted'
export const REPORT_KEY = 'report'

export const timestampCodec: Codec<{ at: number }> = codecFor(bundledSchema('moment'))

export function databaseFolder(stateFolder: string): string {
  return join(stateFolder, 'rocksdb')
}

export function positionKey(source: string): string {
  return extended(POSITIONS_KEY, escapePart(source))
}

export function deadLetterKey(number: number): string {
  return extended(DEAD_LETTERS_KEY, String(number).padStart(16, '0'))
}

/** The checkpoints of an embedded state's tasks, as one. It is part of every commit. */
export interface Progress extends KeptCounts, Sealing, Omit<Checkpoint, 'tally'> {
  readonly commits: number
}

export const progressCodec: Codec<Progress> = versionedCodec('progress')

export async function progressIn(store: StoreReader): Promise<Progress> {
  const [stored] = await store.getMany([PROGRESS_KEY])
  return stored ? progressCodec.decode(stored) : { ...FIRST_CHECKPOINT, ...NO_COUNTS, ...NOTHING_SEALED, commits: 0 }
}
