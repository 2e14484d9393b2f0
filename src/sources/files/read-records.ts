import { DEAD_LETTER_BYTES, isBlank, type Limits, type RawRecord, withoutByteOrderMark } from '../../decode/records.js'
import { READ_BYTES } from '../../decode/scanner.js'
import { PingmillError } from '../../util/errors.js'
import { openStream } from './byte-source.js'
import { type InputProblem, problemWith } from './faults.js'
import type { Input } from './find-inputs.js'
import { framesOf, recordsOfLine } from './frames.js'

export interface FileRecord extends RawRecord {
  /** The record is past the size limit, and `bytes` is only its start. */
  readonly tooLarge: boolean
}

function fail({ message }: InputProblem): never {
  throw new PingmillError(message)
}

function* linesIn(run: Buffer): Generator<Buffer> {
  for (let start = 0; start < run.length; ) {
    const newline = run.indexOf('\n', start)
    yield run.subarray(start, newline + 1)
    start = newline + 1
  }
}

/** The records of the inputs, in any form, not decoded. */
export async function* readRecords(
  inputs: readonly Input[],
  { maxRecordBytes }: Limits,
  onProblem: (problem: InputProblem) => void = fail,
): AsyncGenerator<FileRecord> {
  const buffer = Buffer.allocUnsafe(maxRecordBytes + 2 * READ_BYTES)
  for (const input of inputs) {
    let line = 0
    const record = (text: Uint8Array, atLine: number, tooLarge: boolean): FileRecord => {
      const bytes = Buffer.from(tooLarge ? text.subarray(0, DEAD_LETTER_BYTES) : withoutByteOrderMark(text))
      return { bytes, origin: `${input.name}:${atLine}`, fileTime: Math.floor(input.modified * 1000), tooLarge }
    }
    const start = { offset: 0, inArray: false }

    for await (const frame of framesOf(openStream(input), start, buffer, maxRecordBytes)) {
      if (frame.kind === 'fault') onProblem(problemWith(input.name, frame.fault, line))
      else if (frame.kind === 'record') {
        yield record(frame.bytes, line + frame.linesBefore + 1, frame.tooLarge)
        if (!frame.isOpen) line += frame.lines
      } else {
        for (const text of linesIn(buffer.subarray(0, frame.length))) {
          line++
          if (isBlank(text)) continue
          for (const { bytes, tooLarge } of recordsOfLine(text, 0, maxRecordBytes, 'newline')) {
            yield record(bytes, line, tooLarge)
          }
        }
      }
    }
  }
}
