import { bundledSchema } from '../../api/schema.js'
import { EMPTY_TALLY, type Tally } from '../../engine/counts.js'
import { NEVER } from '../../engine/expiry.js'
import { type Codec, codecFor } from '../../state/avro.js'

/** How far the embedded engine has come. It is part of every commit. Times are microseconds, or `NEVER`. */
export interface Progress extends Tally {
  readonly commits: number
  /** The latest submission time read. */
  readonly latest: number
  readonly watermark: number
  readonly recent: readonly number[]
  /** Windows that closed by this time are sealed. */
  readonly sealedThrough: number
  /** What only those that closed by this time needed is gone. */
  readonly sweptThrough: number
}

export const NO_PROGRESS: Progress = {
  ...EMPTY_TALLY,
  commits: 0,
  latest: NEVER,
  watermark: NEVER,
  recent: [],
  sealedThrough: NEVER,
  sweptThrough: NEVER,
}

export const progressCodec: Codec<Progress> = codecFor(bundledSchema('progress'))
