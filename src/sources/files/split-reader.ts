// A split is the unit of work of a decoding thread: a range of a file of JSON lines, or the whole of any other input.
import { BlockEncoder, type EncodedBatch, SEVERAL_OBJECTS, type TimeLimits } from '../../decode/block-encoder.js'
import type { Limits, Projection } from '../../decode/records.js'
import type { WorkerPool } from '../../util/worker-pool.js'
import { areSpoolLines, isSpoolLine } from '../spool/spool-lines.js'
import { type ByteSource, FileSource } from './byte-source.js'
import type { RecordFrame } from './document-frames.js'
import { type Fault, faultOf } from './faults.js'
import { type Cursor, type Frame, framesOf, lineFrames, recordsOfLine, skipLine } from './frames.js'

export interface DecodeSettings extends Omit<TimeLimits, 'now'> {
  readonly projections: readonly Projection[]
  readonly limits: Limits
}

export interface Split {
  readonly descriptor: number
  readonly size: number
  /** When the file was modified, in microseconds. */
  readonly time: number
  readonly from: Omit<Cursor, 'line'>
  /** For a range of a file of plain lines: the split has the lines that start from `from` up to `stop`. */
  readonly range?: { readonly stop: number; readonly mayStartMidLine: boolean }
}

/** A split's next batch. Its lines, those that number its rejections too, are counted from the split's start. */
export interface Piece {
  readonly batch: EncodedBatch
  /** Where to go on from; absent if no record starts in the split. */
  readonly cursor?: Cursor
  /** The split's last rejection is of a record that ends the text and may be unfinished. `cursor` is before it. */
  readonly endsOpen: boolean
  /** How far into the file the split has read. */
  readonly reached: number
  readonly isLast: boolean
  readonly fault?: Fault
}

/** What splits.worker.ts does. */
export interface SplitJobs {
  read(split: Split): AsyncIterable<Piece>
}

/** The threads of one `readInputs`. With none, it decodes in the calling thread. */
export type DecodingThreads = WorkerPool<SplitJobs, DecodeSettings>

/** A batch is handed over after this much text even if it is small, so that progress shows and can be saved. */
const MOST_TEXT_PER_BATCH = 32 << 20

const [NEWLINE, CARRIAGE_RETURN] = Buffer.from('\n\r')

const bufferOf = ({ buffer, byteOffset, length }: Uint8Array): Buffer => Buffer.from(buffer, byteOffset, length)

type LineCheck = (line: Buffer) => boolean

/** Decodes one split at a time. */
export class SplitReader {
  readonly #encoder: BlockEncoder
  readonly #maxRecordBytes: number

  constructor({ projections, limits, lateBefore, lateDays }: DecodeSettings) {
    this.#encoder = new BlockEncoder(projections, limits)
    this.#encoder.setTimeLimits({ lateBefore, lateDays })
    this.#maxRecordBytes = limits.maxRecordBytes
  }

  async *read({ descriptor, size, time, from, range }: Split): AsyncGenerator<Piece> {
    const source = new FileSource(descriptor, range ? from.offset - Number(range.mayStartMidLine) : 0, size)
    if (!range) return yield* this.readWhole(source, time, from)
    const { lines } = this.#encoder
    if (!range.mayStartMidLine || (await skipLine(source, lines, range.stop - 1))) {
      const start = { offset: source.offset, inArray: false }
      yield* this.#decode(lineFrames(source, lines, this.#maxRecordBytes, range.stop), source, time, start)
    } else {
      yield { batch: this.#encoder.take(), endsOpen: false, reached: range.stop, isLast: true, fault: faultOf(source) }
    }
  }

  readWhole(source: ByteSource, time: number, from: Split['from']): AsyncGenerator<Piece> {
    return this.#decode(
      framesOf(source, from, this.#encoder.lines, this.#maxRecordBytes, this.#encoder.plan),
      source,
      time,
      from,
    )
  }

  async *#decode(
    frames: AsyncIterable<Frame>,
    source: ByteSource,
    time: number,
    from: Split['from'],
  ): AsyncGenerator<Piece> {
    const encoder = this.#encoder
    const cursor = { ...from, line: 0 }
    let endsOpen = false
    let fault: Fault | undefined
    /** Set once the split has shown that it is of a spool. */
    let isDamaged: LineCheck | undefined
    let batchStart = cursor.offset
    const piece = (isLast: boolean): Piece => {
      batchStart = cursor.offset
      return { batch: encoder.take(), cursor: { ...cursor }, endsOpen, reached: source.offset, isLast }
    }

    const addRecord = (frame: RecordFrame): void => {
      if (this.#addRecord(frame, cursor.line + frame.linesBefore + 1, time, isDamaged) && frame.isOpen) endsOpen = true
      else Object.assign(cursor, { offset: frame.end, line: cursor.line + frame.lines, inArray: frame.inArray })
    }

    for await (const frame of frames) {
      if (!isDamaged && this.#isOfSpool(frame)) ({ isDamaged } = await import('../spool/spool-checks.js'))
      if (frame.kind === 'fault') fault = frame.fault
      else if (frame.kind === 'record') addRecord(frame)
      else {
        const end = frame.offset + frame.length
        while (cursor.offset < end) {
          const records = isDamaged
            ? this.#addSpoolLine(cursor, frame.offset, time, isDamaged)
            : this.#addLines(cursor, frame.offset, frame.length, time)
          for (const record of records) {
            addRecord(record)
            if (encoder.isFull) yield piece(false)
          }
          if (encoder.isFull) yield piece(false)
        }
      }
      if (encoder.isFull || cursor.offset - batchStart >= MOST_TEXT_PER_BATCH) yield piece(false)
    }
    yield { ...piece(true), fault: fault ?? faultOf(source) }
  }

  /**
   * Moves `cursor` through the run of lines at `offset`, until it ends, the batch is full, or a line holds objects
   * back to back. Those it gives, since they may fill more than one batch.
   */
  #addLines(
    cursor: { offset: number; line: number },
    offset: number,
    length: number,
    time: number,
  ): Iterable<RecordFrame> {
    const encoder = this.#encoder
    let at = cursor.offset - offset
    while (at < length && !encoder.isFull) {
      const next = encoder.addLine(at, cursor.line + 1, time)
      if (next === SEVERAL_OBJECTS) {
        cursor.offset = offset + at
        const line = encoder.lines.subarray(at, encoder.lines.indexOf('\n', at) + 1)
        return recordsOfLine(line, cursor.offset, this.#maxRecordBytes, 'newline')
      }
      cursor.line++
      at = next
    }
    cursor.offset = offset + at
    return []
  }

  #isOfSpool(frame: Frame): boolean {
    if (frame.kind === 'lines') return areSpoolLines(this.#encoder.lines.subarray(0, frame.length))
    return frame.kind === 'record' && isSpoolLine(bufferOf(frame.bytes))
  }

  /** As `#addLines`, for only the next line, which is rejected if it has changed on disk. */
  #addSpoolLine(
    cursor: { offset: number; line: number },
    offset: number,
    time: number,
    isDamaged: LineCheck,
  ): Iterable<RecordFrame> {
    const { lines } = this.#encoder
    const start = cursor.offset - offset
    const newline = lines.indexOf(NEWLINE, start)
    const line = lines.subarray(start, lines[newline - 1] === CARRIAGE_RETURN ? newline - 1 : newline)
    if (!isDamaged(line)) return this.#addLines(cursor, offset, newline + 1, time)
    this.#encoder.reject('damaged', line, ++cursor.line)
    cursor.offset = offset + newline + 1
    return []
  }

  /** Adds one record, and says whether it was rejected. */
  #addRecord({ bytes, tooLarge }: RecordFrame, line: number, fileTime: number, isDamaged?: LineCheck): boolean {
    const reason = tooLarge ? 'too-large' : isDamaged?.(bufferOf(bytes)) && 'damaged'
    if (reason) this.#encoder.reject(reason, bytes, line)
    return Boolean(reason) || this.#encoder.add({ bytes, fileTime }, line) !== undefined
  }
}
