// Decides from a stored position whether a file is unchanged, has grown, or has been replaced.
import { createHash } from 'node:crypto'
import { readSync } from 'node:fs'
import { bundledSchema } from '../../api/schema.js'
import { codecFor } from '../../state/avro.js'
import type { Fault } from './faults.js'
import type { Input } from './find-inputs.js'
import type { Cursor } from './frames.js'

type FileStamp = Pick<Input, 'size' | 'modified' | 'changed'>

/** See schemas/file-position.avsc. */
export interface Position extends Cursor, FileStamp {
  readonly fingerprint: Buffer
  readonly openRecord: Buffer | null
  readonly isFinished: boolean
  readonly fault: Fault | null
}

export const positionCodec = codecFor<Position>(bundledSchema('file-position'))

export const START = { offset: 0, line: 0, inArray: false, openRecord: null, isFinished: false, fault: null }

const SAMPLES = 16
const SAMPLE_BYTES = 4 << 10

export function digestOf(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest()
}

/** A fingerprint covers the whole of a small file, and the start, the end and even steps between of a large one. */
function fingerprintOf(descriptor: number, size: number): Buffer {
  const sampled = Buffer.alloc(Math.min(size, SAMPLES * SAMPLE_BYTES))
  if (sampled.length === size) readSync(descriptor, sampled, 0, size, 0)
  else {
    for (let sample = 0; sample < SAMPLES; sample++) {
      const offset = Math.floor(((size - SAMPLE_BYTES) * sample) / (SAMPLES - 1))
      readSync(descriptor, sampled, sample * SAMPLE_BYTES, SAMPLE_BYTES, offset)
    }
  }
  return digestOf(sampled)
}

export function isUntouched(file: FileStamp, stored: Position): boolean {
  return file.size === stored.size && file.modified === stored.modified && file.changed === stored.changed
}

function startsWithWhatWasRead(descriptor: number, file: FileStamp, stored: Position): boolean {
  // A file that was written to and has not grown may have been edited between the samples, so it is read again.
  const mayHideEdit =
    file.size === stored.size && file.modified !== stored.modified && file.size > SAMPLES * SAMPLE_BYTES
  return file.size >= stored.size && !mayHideEdit && fingerprintOf(descriptor, stored.size).equals(stored.fingerprint)
}

/** An object never grows: it is the version that was read, or a new one. */
export function startingPositionIn({ size, modified, changed, object }: Input, stored: Position | undefined): Position {
  const fingerprint = digestOf(Buffer.from(object?.version ?? ''))
  const isSame = stored?.size === size && stored.fingerprint.equals(fingerprint)
  return isSame ? stored : { ...START, size, modified, changed, fingerprint }
}

/** Where to start in the open file as it is now. */
export function startingPosition(descriptor: number, file: FileStamp, stored: Position | undefined): Position {
  const now = { ...file, fingerprint: fingerprintOf(descriptor, file.size) }
  if (!stored || !startsWithWhatWasRead(descriptor, file, stored)) return { ...START, ...now }
  return file.size === stored.size ? { ...stored, ...now } : { ...stored, ...now, isFinished: false, fault: null }
}
