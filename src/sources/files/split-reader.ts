// The unit of work of a decoding thread: part of a file of JSON lines, or the whole of any other input.
import { BlockEncoder, type EncodedBatch } from '../../decode/block-encoder.js'
import type { Limits, Projection } from '../../decode/records.js'
import { splitDumpLine } from '../../decode/records.js'
import { type ByteSource, FileSource } from './byte-source.js'
import type { Fault } from './faults.js'
import type { Cursor, Frame, RecordFrame } from './frames.js'
import { faultOf, framesOf, lineFrames, skipLine } from './frames.js'

export interface DecodeSettings {
  readonly projections: readonly Projection[]
  readonly limits: Limits
  readonly lateBefore?: number
}

export interface Task {
  readonly descriptor: number
  readonly size: number
  /** When the file was modified, in microseconds. */
  readonly time: number
  readonly from: Omit<Cursor, 'line'>
  /** For part of a file of plain lines: the task has the lines that start from `from` up to `stop`. */
  readonly part?: { readonly stop: number; readonly mayStartMidLine: boolean }
}

/** Some of the outcome of a task. Its lines, those of origins too, are counted from the task's start. */
export interface Piece {
  /** Its block is sorted. */
  readonly batch: EncodedBatch
  /** Where to go on from; absent if no record starts in the task. */
  readonly cursor?: Cursor
  /** The task's last rejection is of a record that ends the text and may be unfinished. `cursor` is before it. */
  readonly endsOpen: boolean
  /** How far into the file the task has read. */
  readonly reached: number
  readonly isLast: boolean
  readonly fault?: Fault
}

/** A batch is handed over after this much text even if it is small, so that progress shows and can be saved. */
const MOST_TEXT_PER_BATCH = 32 << 20

/** Runs one task at a time. */
export class TaskRunner {
  readonly #packer: BlockEncoder
  readonly #maxRecordBytes: number

  constructor({ projections, limits, lateBefore }: DecodeSettings) {
    this.#packer = new BlockEncoder(projections, limits)
    this.#packer.judgeTimesBy({ lateBefore })
    this.#maxRecordBytes = limits.maxRecordBytes
  }

  async *run({ descriptor, size, time, from, part }: Task): AsyncGenerator<Piece> {
    const source = new FileSource(descriptor, part ? from.offset - Number(part.mayStartMidLine) : 0, size)
    if (!part) return yield* this.runWhole(source, time, from)
    const { lines } = this.#packer
    if (!part.mayStartMidLine || (await skipLine(source, lines, part.stop - 1))) {
      const start = { offset: source.offset, inArray: false }
      const frames = lineFrames(source, lines, this.#maxRecordBytes, part.stop)
      yield* this.#pack(frames, source, time, start, () => faultOf(source))
    } else
      yield { batch: this.#packer.take(), endsOpen: false, reached: part.stop, isLast: true, fault: faultOf(source) }
  }

  runWhole(source: ByteSource, time: number, from: Task['from']): AsyncGenerator<Piece> {
    let fault: Fault | undefined
    const frames = framesOf(source, from, this.#packer.lines, this.#maxRecordBytes, (found) => (fault = found))
    return this.#pack(frames, source, time, from, () => fault)
  }

  async *#pack(
    frames: AsyncIterable<Frame>,
    source: ByteSource,
    time: number,
    from: Task['from'],
    faultAtEnd: () => Fault | undefined,
  ): AsyncGenerator<Piece> {
    const packer = this.#packer
    const cursor = { ...from, line: 0 }
    let endsOpen = false
    let batchStart = cursor.offset
    const piece = (isLast: boolean): Piece => {
      batchStart = cursor.offset
      return { batch: packer.take(), cursor: { ...cursor }, endsOpen, reached: source.offset, isLast }
    }

    for await (const frame of frames) {
      if (frame.kind === 'lines') {
        const end = frame.offset + frame.length
        while (cursor.offset < end) {
          this.#addLines(cursor, frame.offset, frame.length, time)
          if (packer.isFull) yield piece(false)
        }
      } else if (this.#isRejected(frame, cursor.line + frame.linesBefore + 1, time) && frame.isOpen) {
        endsOpen = true
      } else {
        Object.assign(cursor, { offset: frame.end, line: cursor.line + frame.lines, inArray: frame.inArray })
      }
      if (packer.isFull || cursor.offset - batchStart >= MOST_TEXT_PER_BATCH) yield piece(false)
    }
    yield { ...piece(true), fault: faultAtEnd() }
  }

  /** Moves `cursor` through the run of lines at `offset`, until it ends or the batch is full. */
  #addLines(cursor: { offset: number; line: number }, offset: number, length: number, time: number): void {
    let at = cursor.offset - offset
    while (at < length && !this.#packer.isFull) at = this.#packer.addLine(at, ++cursor.line, time)
    cursor.offset = offset + at
  }

  #isRejected({ bytes, tooLarge }: RecordFrame, line: number, fileTime: number): boolean {
    if (tooLarge) this.#packer.reject('too-large', bytes, line)
    return tooLarge || this.#packer.add({ bytes, time: splitDumpLine(bytes) && fileTime }, line) !== undefined
  }
}
