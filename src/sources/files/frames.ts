// Cuts the text of an input into frames: runs of lines, or single records.

import type { PlanNode } from '../../decode/plan.js'
import { DEAD_LETTER_BYTES, isBlank } from '../../decode/records.js'
import { READ_BYTES } from '../../decode/scanner.js'
import { ObjectFollower, objectsIn } from '../../decode/wrappers.js'
import { type ByteSource, peek, skipTo } from './byte-source.js'
import { documentFrames, type RecordFrame } from './document-frames.js'
import { type Fault, faultOf } from './faults.js'
import { formOf, HEAD_BYTES } from './form.js'
import { rowFrames } from './tables/row-frames.js'
import { isWrapped, plainText } from './wrappings.js'

/** A place between two records of a text. */
export interface Cursor {
  /** In bytes of UTF-8, once decompressed; in a Parquet or Avro file, in rows. */
  readonly offset: number
  /** How many newlines are before it. */
  readonly line: number
  /** Whether it is between the items of a JSON array. */
  readonly inArray: boolean
}

/** Whole lines, each with its newline, at the start of the buffer that was given for frames. */
interface LineRun {
  readonly kind: 'lines'
  readonly length: number
  /** Where the buffer's first byte is in the text. */
  readonly offset: number
}

/** A fault is the last frame of an input that stops short. */
export type Frame = LineRun | RecordFrame | { readonly kind: 'fault'; readonly fault: Fault }

/** The frames of a whole input of any form, from `from` on. With a `plan`, a table's other columns may be left out. */
export async function* framesOf(
  source: ByteSource,
  from: Omit<Cursor, 'line'>,
  buffer: Buffer,
  maxRecordBytes: number,
  plan?: PlanNode,
): AsyncGenerator<Frame> {
  const text = await plainText(source)
  try {
    const form = formOf(await peek(text, HEAD_BYTES))
    let ownFault: Fault | undefined
    if (typeof form !== 'object') {
      await skipTo(text, from.offset)
      if (form === 'lines') yield* lineFrames(text, buffer, maxRecordBytes)
      else yield* documentFrames(text, buffer, maxRecordBytes, from.inArray)
    } else if (form.table) ownFault = yield* rowFrames(form.table, text, from.offset, maxRecordBytes, plan)
    else ownFault = { kind: 'not-pings', what: form.seemsToBe }
    const fault = faultOf(text) ?? ownFault
    if (fault) yield { kind: 'fault', fault }
  } finally {
    await text.close()
  }
}

/** Whether an input is JSON lines as it stands, so that it can be cut into splits. */
export async function isPlainLines(source: ByteSource): Promise<boolean> {
  const head = await peek(source, HEAD_BYTES)
  return !isWrapped(head) && formOf(head) === 'lines'
}

const [NEWLINE, CARRIAGE_RETURN] = Buffer.from('\n\r')
/** How much to read when all that is wanted is the end of a line. */
const SHORT_READ_BYTES = 32 << 10

/** Reads to just after the next newline, and says whether there was one before `stop`. */
export async function skipLine(source: ByteSource, buffer: Buffer, stop = Number.POSITIVE_INFINITY): Promise<boolean> {
  while (source.offset < stop) {
    const count = await source.read(buffer.subarray(0, Math.min(SHORT_READ_BYTES, stop - source.offset)))
    if (count === 0) break
    const newline = buffer.subarray(0, count).indexOf(NEWLINE)
    if (newline < 0) continue
    source.unread(buffer.subarray(newline + 1, count))
    return true
  }
  return false
}

/** How a record that is all or part of a line ends: at the next object, at a newline, or with the text. */
type Ending = 'object' | 'newline' | 'open'

function lineFrame(bytes: Buffer, end: number, ending: Ending, tooLarge: boolean): RecordFrame {
  const lines = ending === 'newline' ? 1 : 0
  return { kind: 'record', bytes, tooLarge, isOpen: ending === 'open', linesBefore: 0, lines, end, inArray: false }
}

/**
 * The records of a line that is at `offset` of its text: one, or objects back to back. `line` has its newline if it
 * ends in one. If its ending is not yet known, the last record is left out.
 */
export function* recordsOfLine(
  line: Buffer,
  offset: number,
  maxRecordBytes: number,
  ending: Ending | undefined,
): Generator<RecordFrame> {
  let end = offset
  for (const part of objectsIn(line)) {
    end += part.length
    const ownEnding = end < offset + line.length ? 'object' : ending
    let length = part.length - Number(ownEnding === 'newline')
    if (part[length - 1] === CARRIAGE_RETURN) length--
    if (ownEnding) yield lineFrame(part.subarray(0, length), end, ownEnding, length > maxRecordBytes)
  }
}

/** Reads to the end of a record that is too large to hold, and of which `start` has been read. */
async function skipRecord(source: ByteSource, start: Buffer, buffer: Buffer): Promise<Ending> {
  const follower = new ObjectFollower()
  follower.nextStart(start, 0)
  while (true) {
    const read = buffer.subarray(0, await source.read(buffer.subarray(0, SHORT_READ_BYTES)))
    if (read.length === 0) return 'open'
    const newline = read.indexOf(NEWLINE)
    const next = follower.nextStart(newline < 0 ? read : read.subarray(0, newline), 0)
    if (next < 0 && newline < 0) continue
    source.unread(read.subarray(next < 0 ? newline + 1 : next))
    return next < 0 ? 'newline' : 'object'
  }
}

/**
 * The lines that start before `stop`, read into `buffer`, which must hold a record and two reads. Only the last
 * newline of each read is looked for here; the scanner finds the others as it goes.
 */
export async function* lineFrames(
  source: ByteSource,
  buffer: Buffer,
  maxRecordBytes: number,
  stop = Number.POSITIVE_INFINITY,
): AsyncGenerator<Frame> {
  let held = 0
  /** A line of objects back to back belongs whole to the split in which it starts. */
  let isWithinLine = false
  while (isWithinLine || source.offset - held < stop) {
    const readFrom = source.offset
    const wanted = Math.min(READ_BYTES, Math.max(stop - readFrom, SHORT_READ_BYTES))
    const count = await source.read(buffer.subarray(held, held + wanted))
    if (count === 0) {
      const line = buffer.subarray(0, held)
      if (!isBlank(line)) yield* recordsOfLine(line, readFrom - held, maxRecordBytes, 'open')
      return
    }

    const fresh = buffer.subarray(held, held + count)
    const atStop = source.offset >= stop ? fresh.indexOf(NEWLINE, Math.max(0, stop - 1 - readFrom)) : -1
    const newline = atStop >= 0 ? atStop : fresh.lastIndexOf(NEWLINE)
    if (newline >= 0) {
      const length = held + newline + 1
      yield { kind: 'lines', length, offset: readFrom - held }
      held = fresh.copy(buffer, 0, newline + 1)
      isWithinLine = false
    } else if (held + count <= maxRecordBytes + '\r'.length) {
      held += count
    } else {
      const line = buffer.subarray(0, held + count)
      const offset = readFrom - held
      let framed = 0
      for (const frame of recordsOfLine(line, offset, maxRecordBytes, undefined)) {
        framed = frame.end - offset
        yield frame
      }
      isWithinLine = framed > 0
      held = isWithinLine ? line.copy(buffer, 0, framed) : 0
      if (isWithinLine) continue
      const start = Buffer.from(line.subarray(0, DEAD_LETTER_BYTES))
      const ending = await skipRecord(source, line, buffer)
      isWithinLine = ending === 'object'
      yield lineFrame(start, source.offset, ending, true)
    }
  }
}
