/** A place between two records of a text. */
export interface Cursor {
  /** In bytes of UTF-8, once decompressed. */
  readonly offset: number
  /** How many newlines are before it. */
  readonly line: number
  /** Whether it is between the items of a JSON array. */
  readonly inArray: boolean
}

/** Whole lines, each with its newline, at the start of the framer's buffer. */
export interface LineRun {
  readonly kind: 'lines'
  readonly length: number
  /** Of the buffer's first byte in the text. */
  readonly offset: number
}

/** One record. Its bytes are overwritten by the next frame. */
export interface RecordFrame {
  readonly kind: 'record'
  /** If it is too large, only its start. */
  readonly bytes: Buffer
  readonly tooLarge: boolean
  /** The text ended before the record was seen to, so more of it may yet be written. */
  readonly isOpen: boolean
  /** How many newlines are between the last frame and its start. */
  readonly linesBefore: number
  /** How many newlines are between the last frame and its end. */
  readonly lines: number
  readonly end: number
  readonly inArray: boolean
}

export type Frame = LineRun | RecordFrame
