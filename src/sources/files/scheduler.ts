// Turns inputs into tasks, keeps the threads supplied with them, and puts their outcomes in order.
import { closeSync, fstatSync, openSync } from 'node:fs'
import { setImmediate } from 'node:timers/promises'
import { type Sections, sectionsOf } from '../../decode/block-schema.js'
import { checkLimits } from '../../decode/scanner.js'
import { causeOf } from '../../util/errors.js'
import { FileSource, openStream } from './byte-source.js'
import type { Input } from './find-inputs.js'
import { isPlainLines } from './frames.js'
import { batchWithoutRecords, type InputBatch, Reading } from './input-progress.js'
import { isUntouched, type Position, positionCodec, START, startingPosition } from './position.js'
import type { DecodingThreads } from './read-inputs.js'
import { type DecodeSettings, type Piece, type Task, TaskRunner } from './split-reader.js'

export type PositionOf = (source: string) => Promise<Buffer | undefined>

/** The batches of one task. Making a step starts its work, if there are threads. */
type Step = Iterable<InputBatch> | AsyncIterable<InputBatch>

/** Each part reads about one record more than its share, and the last part leaves the other threads idle. */
const PART_BYTES = 12 << 20
/** Each may hold a file open. */
const MOST_STEPS_AHEAD = 128

async function tasksOf(descriptor: number, { size, modified, offset, inArray }: Position): Promise<Task[]> {
  const whole = { descriptor, size, time: Math.floor(modified * 1000), from: { offset, inArray } }
  const count = Math.ceil((size - offset) / PART_BYTES)
  if (count < 2 || !(await isPlainLines(new FileSource(descriptor, 0, size)))) return [whole]
  const boundary = (index: number): number => offset + Math.round(((size - offset) * index) / count)
  return Array.from({ length: count }, (_, index) => ({
    ...whole,
    from: { offset: boundary(index), inArray },
    part: { stop: boundary(index + 1), mayStartMidLine: index > 0 },
  }))
}

export class Schedule {
  readonly #settings: DecodeSettings
  readonly #threads: DecodingThreads
  readonly #positionOf: PositionOf
  readonly #sections: Sections
  readonly #openFiles = new Set<number>()
  #ownRunner: TaskRunner | undefined

  constructor(settings: DecodeSettings, threads: DecodingThreads, positionOf: PositionOf) {
    this.#settings = settings
    this.#threads = threads
    this.#positionOf = positionOf
    this.#sections = sectionsOf(settings.projections)
  }

  async *batchesOf(inputs: readonly Input[]): AsyncGenerator<InputBatch> {
    const ahead: Step[] = []
    try {
      // Here, because an error from another thread arrives without its class.
      checkLimits(this.#settings.limits)
      this.#threads.configure(this.#settings)
      for (const input of inputs) {
        for await (const step of this.#stepsOf(input)) {
          ahead.push(step)
          if (ahead.length > (this.#threads.size > 0 ? MOST_STEPS_AHEAD : 0)) yield* ahead.shift() ?? []
        }
      }
      for (const step of ahead) yield* step
    } finally {
      // First, or a thread could read from a descriptor that has been given to another file.
      await this.#threads.close()
      for (const descriptor of this.#openFiles) closeSync(descriptor)
    }
  }

  get #runner(): TaskRunner {
    this.#ownRunner ??= new TaskRunner(this.#settings)
    return this.#ownRunner
  }

  async *#stepsOf(input: Input): AsyncGenerator<Step> {
    if (input.isStream) return yield this.#streamStep(input)
    const encoded = await this.#positionOf(input.path)
    const stored = encoded && positionCodec.decode(encoded)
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
      const position: InputBatch['position'] = [input.path, positionCodec.encode(start)]
      return yield [{ ...batchWithoutRecords(input, start.fault, start.line), position }]
    }

    const reading = new Reading(input, start, this.#sections)
    const tasks = await tasksOf(descriptor, start)
    for (const task of tasks) {
      const pieces = this.#threads.size > 0 ? this.#threads.stream('read', task) : this.#runner.run(task)
      yield this.#taskStep(reading, pieces, task === tasks.at(-1) ? descriptor : undefined)
    }
  }

  /** Decoded in this thread, because a thread that is blocked on a pipe cannot be stopped. */
  async *#streamStep(input: Input): AsyncGenerator<InputBatch> {
    const reading = new Reading(input, undefined, this.#sections)
    const pieces = this.#runner.runWhole(openStream(input), Date.now() * 1000, START)
    for await (const piece of pieces) yield reading.batchOf(piece, true)
  }

  /** `finishedFile` is given with the last task of a file. */
  async *#taskStep(reading: Reading, pieces: AsyncIterable<Piece>, finishedFile?: number): AsyncGenerator<InputBatch> {
    for await (const piece of pieces) {
      if (!reading.hasFailed) yield reading.batchOf(piece, finishedFile !== undefined)
      // Files are read without waiting, so signals and timers get their turn here.
      if (this.#threads.size === 0) await setImmediate()
    }
    if (finishedFile !== undefined) this.#close(finishedFile)
  }

  #close(descriptor: number): void {
    this.#openFiles.delete(descriptor)
    closeSync(descriptor)
  }
}
