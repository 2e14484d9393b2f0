// Frames JSON that is not one record to a line: objects over many lines, one after another or as the items of arrays.
import { DEAD_LETTER_BYTES } from '../../decode/records.js'
import { type ByteSource, chunksOf } from './byte-source.js'

/** One record. Its bytes are overwritten by the next frame. */
export interface RecordFrame {
  readonly kind: 'record'
  /** Only the start of a record that is too large. */
  readonly bytes: Buffer
  readonly tooLarge: boolean
  /** The text ended within the record, so more of it may yet be written. */
  readonly isOpen: boolean
  /** How many newlines are between the last frame and its start. */
  readonly linesBefore: number
  /** How many newlines are between the last frame and its end. */
  readonly lines: number
  /** Where the record ends in the text. */
  readonly end: number
  readonly inArray: boolean
}

const [NEWLINE, SPACE, QUOTE, COMMA, BACKSLASH] = Buffer.from('\n ",\\')
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}')
const IS_MARK = Uint8Array.from({ length: 256 }, (_, byte) => Number('\n"\\[]{}'.includes(String.fromCharCode(byte))))
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf]

/** Follows strings and brackets to find where each record starts and ends. */
class RecordFinder {
  /** The newlines since the last record ended, and how many of them came before this one started. */
  lines = 0
  linesBefore = 0
  inRecord = false
  #depth = 0
  #inString = false
  #escaped = false
  #indent = 0
  #atLineStart = true
  #recordIndent = 0
  /** The record has a key that is not indented, so its objects need not be either. */
  #isFlat = false

  constructor(public inArray: boolean) {}

  /** Where in `chunk` the next record starts, or -1. */
  findStart(chunk: Buffer, from: number): number {
    for (let at = from; at < chunk.length; at++) {
      const byte = chunk[at]
      if (byte <= SPACE) this.#space(byte)
      else if (byte === (this.inArray ? CLOSE_ARRAY : OPEN_ARRAY)) this.inArray = !this.inArray
      else if (byte !== COMMA && !BYTE_ORDER_MARK.includes(byte)) {
        this.inRecord = true
        this.linesBefore = this.lines
        this.#recordIndent = this.#indent
        this.#depth = 0
        this.#atLineStart = this.#inString = this.#escaped = this.#isFlat = false
        return at
      }
    }
    return -1
  }

  /** Where in `chunk` the record ends, or -1. */
  findEnd(chunk: Buffer, from: number): number {
    for (let at = this.#skipToStructure(chunk, from); at < chunk.length; at = this.#skipToStructure(chunk, at + 1)) {
      if (this.#endsBefore(chunk[at])) return at
      if (this.#endsWith(chunk[at])) return at + 1
    }
    return -1
  }

  /** Passes over strings and all else that cannot end the record. A newline within a string ends it: the record was cut off. */
  #skipToStructure(chunk: Buffer, from: number): number {
    const needsEveryByte = this.#atLineStart || this.#depth === 0
    let inString = this.#inString
    let escaped = this.#escaped
    let at = from
    for (; at < chunk.length && (inString || !needsEveryByte); at++) {
      const byte = chunk[at]
      if (IS_MARK[byte] === 0) escaped = false
      else if (byte === NEWLINE) {
        inString = escaped = false
        break
      } else if (escaped) escaped = false
      else if (byte === QUOTE) inString = !inString
      else if (byte === BACKSLASH) escaped = inString
      else if (!inString) break
    }
    this.#inString = inString
    this.#escaped = escaped
    return at
  }

  /** What is not an object or array ends at its line or item. A record that was cut off ends where another starts. */
  #endsBefore(byte: number): boolean {
    if (this.#depth === 0) return byte === NEWLINE || (this.inArray && (byte === COMMA || byte === CLOSE_ARRAY))
    return byte === OPEN_OBJECT && this.#atLineStart && this.#indent <= this.#recordIndent && !this.#isFlat
  }

  #endsWith(byte: number): boolean {
    if (byte <= SPACE) {
      this.#space(byte)
      return false
    }
    if (byte === QUOTE) {
      this.#inString = true
      this.#isFlat ||= this.#atLineStart && this.#indent <= this.#recordIndent
    }
    this.#atLineStart = false
    if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) this.#depth++
    return (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) && --this.#depth <= 0
  }

  #space(byte: number): void {
    if (byte === NEWLINE) {
      this.lines++
      this.#indent = 0
      this.#atLineStart = true
    } else if (this.#atLineStart) this.#indent++
  }
}

/** `buffer` must have room for the longest record. */
export async function* documentFrames(
  source: ByteSource,
  buffer: Buffer,
  maxRecordBytes: number,
  startsInArray: boolean,
): AsyncGenerator<RecordFrame> {
  const finder = new RecordFinder(startsInArray)
  let size = 0
  const frame = (end: number, isOpen: boolean): RecordFrame => {
    const { lines, linesBefore, inArray } = finder
    const tooLarge = size > maxRecordBytes
    let length = Math.min(size, buffer.length, tooLarge ? DEAD_LETTER_BYTES : size)
    while (!tooLarge && buffer[length - 1] <= SPACE) length--
    size = finder.lines = 0
    finder.inRecord = false
    return { kind: 'record', bytes: buffer.subarray(0, length), tooLarge, isOpen, linesBefore, lines, end, inArray }
  }

  for await (const chunk of chunksOf(source)) {
    for (let end = 0; end >= 0; ) {
      const start: number = finder.inRecord ? end : finder.findStart(chunk, end)
      if (start < 0) break
      end = finder.findEnd(chunk, start)
      const part = chunk.subarray(start, end < 0 ? undefined : end)
      if (size < buffer.length) part.copy(buffer, size)
      size += part.length
      if (end >= 0) yield frame(source.offset - chunk.length + end, false)
    }
  }
  if (finder.inRecord) yield frame(source.offset, true)
}
