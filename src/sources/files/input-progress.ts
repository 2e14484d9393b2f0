import type { Sections } from '../../decode/block-schema.js'
import { type PingBatch, SortedBlock } from '../../decode/by-client.js'
import { withOrigin } from '../../decode/survey.js'
import { type Fault, type InputProblem, problemWith } from './faults.js'
import type { Input } from './find-inputs.js'
import { digestOf, type Position, positionCodec, START } from './position.js'
import type { Piece } from './split-reader.js'

export interface FileBatch extends PingBatch {
  /** To be stored with the effects of this batch, and given back by `positionOf`. */
  readonly position?: [source: string, position: Buffer]
  /** Of the inputs' sizes, how much was read or skipped since the last batch. */
  readonly bytesRead: number
  readonly problem?: InputProblem
}

/** The batch for a file of which nothing is decoded. */
export function batchWithoutRecords(input: Input, fault: Fault | null, linesRead: number): FileBatch {
  const problem = fault ? problemWith(input.name, fault, linesRead) : undefined
  return {
    pings: [],
    times: [],
    clients: [],
    rejected: [],
    ignored: new Map(),
    bytesRead: input.size,
    heldBytes: 0,
    problem,
  }
}

/** Follows one input through the pieces of its splits, in order, and gives them their line numbers and positions. */
export class InputProgress {
  readonly #input: Input
  readonly #sections: Sections
  /** The position at which this run found the file; undefined for a stream. */
  readonly #start: Position | undefined
  #cursor: Pick<Position, 'offset' | 'line' | 'inArray' | 'openRecord'>
  #linesBeforeSplit: number
  #reached = 0
  #hasFailed = false

  constructor(input: Input, start: Position | undefined, sections: Sections) {
    this.#input = input
    this.#start = start
    this.#sections = sections
    const { offset, line, inArray, openRecord } = start ?? START
    this.#cursor = { offset, line, inArray, openRecord }
    this.#linesBeforeSplit = line
  }

  /** Whether a split has met a fault. Later pieces must then be dropped: a position cannot record a gap. */
  get hasFailed(): boolean {
    return this.#hasFailed
  }

  batchOf(piece: Piece, isLastSplit: boolean): FileBatch {
    const { batch, cursor, fault } = piece
    const { name, path, size } = this.#input
    const rejected = batch.rejected
      .slice(this.#repeatsOpenRecord(piece) ? 1 : 0)
      .map(({ reason, index, bytes }) => ({ reason, origin: `${name}:${this.#linesBeforeSplit + index}`, bytes }))
    const survey = withOrigin(batch.survey, (index) => `${name}:${this.#linesBeforeSplit + index}`)
    if (cursor)
      this.#cursor = { ...cursor, line: this.#linesBeforeSplit + cursor.line, openRecord: this.#openRecordAfter(piece) }
    if (piece.isLast) this.#linesBeforeSplit = this.#cursor.line

    this.#hasFailed = fault !== undefined
    const hasEnded = (piece.isLast && isLastSplit) || this.#hasFailed
    const reachedBefore = this.#reached
    this.#reached = hasEnded ? size : Math.max(reachedBefore, Math.min(piece.reached, size))
    const isFinished = hasEnded && fault?.kind !== 'unreadable'
    const position = this.#start && { ...this.#start, ...this.#cursor, isFinished, fault: fault ?? null }
    const block = batch.blocks.get(0)
    return {
      pings: block ? new SortedBlock(block, this.#sections) : [],
      times: batch.times,
      clients: batch.clients,
      rejected,
      ignored: batch.ignored,
      survey,
      position: position && [path, positionCodec.encode(position)],
      bytesRead: this.#reached - reachedBefore,
      heldBytes: batch.weight,
      problem: fault && problemWith(name, fault, this.#cursor.line),
    }
  }

  #openRecordAfter({ batch, endsOpen }: Piece): Buffer | null {
    const last = batch.rejected.at(-1)
    if (!endsOpen) return null
    return last ? digestOf(last.bytes) : this.#cursor.openRecord
  }

  /** The record that ended the file last time is read again. If it has not grown, it has its dead letter already. */
  #repeatsOpenRecord({ batch }: Piece): boolean {
    const first = batch.rejected.at(0)
    return first !== undefined && (this.#cursor.openRecord?.equals(digestOf(first.bytes)) ?? false)
  }
}
