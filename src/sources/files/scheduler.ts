// Cuts inputs into splits, keeps the threads supplied with them, and gives their batches in input order.
import { closeSync, fstatSync, openSync } from 'node:fs'
import { setImmediate } from 'node:timers/promises'
import { type Sections, sectionsOf } from '../../decode/block-schema.js'
import { checkLimits } from '../../decode/scanner.js'
import { causeOf } from '../../util/errors.js'
import { FileSource, openStream } from './byte-source.js'
import type { Input } from './find-inputs.js'
import { isPlainLines } from './frames.js'
import { batchWithoutRecords, type FileBatch, InputProgress } from './input-progress.js'
import { ObjectCopies, type OpenedObject } from './object-copies.js'
import { isUntouched, type Position, positionCodec, START, startingPosition, startingPositionIn } from './position.js'
import { type DecodeSettings, type DecodingThreads, type Piece, type Split, SplitReader } from './split-reader.js'
import { StoreFailure } from './stored-object.js'

export type PositionOf = (source: string) => Promise<Buffer | undefined>

/** The batches of one split. Making a step starts its work, if there are threads. */
type Step = Iterable<FileBatch> | AsyncIterable<FileBatch>

/** The size of a range. Each reads about one record more than its share, and the last leaves the other threads idle. */
const RANGE_BYTES = 12 << 20
/** Each step that waits may hold a file open. */
const MOST_STEPS_AHEAD = 128
/** How much disk the copies of objects may take while their steps wait. */
const MOST_COPIED_BYTES = 128 << 20

async function splitsOf(descriptor: number, { size, modified, offset, inArray }: Position): Promise<Split[]> {
  const whole = { descriptor, size, time: Math.floor(modified * 1000), from: { offset, inArray } }
  const count = Math.ceil((size - offset) / RANGE_BYTES)
  if (count < 2 || !(await isPlainLines(new FileSource(descriptor, 0, size)))) return [whole]
  const boundary = (index: number): number => offset + Math.round(((size - offset) * index) / count)
  return Array.from({ length: count }, (_, index) => ({
    ...whole,
    from: { offset: boundary(index), inArray },
    range: { stop: boundary(index + 1), mayStartMidLine: index > 0 },
  }))
}

export class Scheduler {
  readonly #settings: DecodeSettings
  readonly #threads: DecodingThreads
  readonly #positionOf: PositionOf
  readonly #sections: Sections
  readonly #openFiles = new Set<number>()
  /** The sizes of those open files that are copies of objects. */
  readonly #copySizes = new Map<number, number>()
  #ownReader: SplitReader | undefined

  constructor(settings: DecodeSettings, threads: DecodingThreads, positionOf: PositionOf) {
    this.#settings = settings
    this.#threads = threads
    this.#positionOf = positionOf
    this.#sections = sectionsOf(settings.projections)
  }

  async *batchesOf(inputs: readonly Input[]): AsyncGenerator<FileBatch> {
    const ahead: Step[] = []
    const copies = new ObjectCopies(inputs, async (input) => startingPositionIn(input, await this.#storedFor(input)))
    try {
      checkLimits(this.#settings.limits)
      this.#threads.configure(this.#settings)
      for (const input of inputs) {
        const steps = input.object ? this.#objectSteps(input, copies) : this.#stepsOf(input)
        for await (const step of steps) {
          ahead.push(step)
          while (this.#isTooFarAhead(ahead.length)) yield* ahead.shift() ?? []
        }
      }
      for (const step of ahead) yield* step
    } finally {
      // The threads stop first, or one could read from a descriptor that has been given to another file.
      await this.#threads.close()
      for (const descriptor of this.#openFiles) closeSync(descriptor)
      await copies.close()
    }
  }

  #isTooFarAhead(steps: number): boolean {
    if (steps === 0) return false
    const copiedBytes = [...this.#copySizes.values()].reduce((sum, size) => sum + size, 0)
    return this.#threads.size === 0 || steps > MOST_STEPS_AHEAD || copiedBytes > MOST_COPIED_BYTES
  }

  async #storedFor({ path }: Input): Promise<Position | undefined> {
    const encoded = await this.#positionOf(path)
    return encoded && positionCodec.decode(encoded)
  }

  get #reader(): SplitReader {
    this.#ownReader ??= new SplitReader(this.#settings)
    return this.#ownReader
  }

  async *#stepsOf(input: Input): AsyncGenerator<Step> {
    if (input.isStream) return yield this.#streamStep(input)
    const stored = await this.#storedFor(input)
    if (stored?.isFinished && isUntouched(input, stored))
      return yield [batchWithoutRecords(input, stored.fault, stored.line)]

    let descriptor: number
    let start: Position
    try {
      descriptor = openSync(input.path, 'r')
      this.#openFiles.add(descriptor)
      const { size, mtimeMs: modified, ctimeMs: changed } = fstatSync(descriptor)
      start = startingPosition(descriptor, { size, modified, changed }, stored)
    } catch (error) {
      return yield [batchWithoutRecords(input, { kind: 'unreadable', what: causeOf(error) }, 0)]
    }
    if (start.isFinished) {
      this.#close(descriptor)
      const position: FileBatch['position'] = [input.path, positionCodec.encode(start)]
      return yield [{ ...batchWithoutRecords(input, start.fault, start.line), position }]
    }
    yield* this.#fileSteps(input, descriptor, start)
  }

  async *#objectSteps(input: Input, copies: ObjectCopies): AsyncGenerator<Step> {
    let opened: OpenedObject
    try {
      opened = await copies.next()
    } catch (error) {
      if (error instanceof StoreFailure) throw error
      return yield [batchWithoutRecords(input, { kind: 'unreadable', what: causeOf(error) }, 0)]
    }
    const { start, descriptor } = opened
    if (start.isFinished) return yield [batchWithoutRecords(input, start.fault, start.line)]
    if (descriptor === undefined) return yield this.#streamStep(input, start)
    this.#openFiles.add(descriptor)
    this.#copySizes.set(descriptor, input.size)
    yield* this.#fileSteps(input, descriptor, start)
  }

  async *#fileSteps(input: Input, descriptor: number, start: Position): AsyncGenerator<Step> {
    const progress = new InputProgress(input, start, this.#sections)
    const splits = await splitsOf(descriptor, start)
    for (const split of splits) {
      const pieces = this.#threads.size > 0 ? this.#threads.stream('read', split) : this.#reader.read(split)
      yield this.#splitStep(progress, pieces, split === splits.at(-1) ? descriptor : undefined)
    }
  }

  /** A stream is decoded in this thread, because a thread that is blocked on a pipe cannot be stopped. */
  async *#streamStep(input: Input, start?: Position): AsyncGenerator<FileBatch> {
    const progress = new InputProgress(input, start, this.#sections)
    const { offset, inArray } = start ?? START
    const pieces = this.#reader.readWhole(openStream(input), (start?.modified ?? Date.now()) * 1000, {
      offset,
      inArray,
    })
    for await (const piece of pieces) yield progress.batchOf(piece, true)
  }

  /** `finishedFile` is given with the last split of a file. */
  async *#splitStep(
    progress: InputProgress,
    pieces: AsyncIterable<Piece>,
    finishedFile?: number,
  ): AsyncGenerator<FileBatch> {
    for await (const piece of pieces) {
      if (!progress.hasFailed) yield progress.batchOf(piece, finishedFile !== undefined)
      // Files are read without waiting, so signals and timers get their turn here.
      if (this.#threads.size === 0) await setImmediate()
    }
    if (finishedFile !== undefined) this.#close(finishedFile)
  }

  #close(descriptor: number): void {
    this.#openFiles.delete(descriptor)
    this.#copySizes.delete(descriptor)
    closeSync(descriptor)
  }
}
