import { createReadStream } from 'node:fs'
import { open } from 'node:fs/promises'
import { DEAD_LETTER_BYTES, isBlank, type RawRecord, type Rejection } from '../../decode/records.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import type { Spool } from './spool.js'
import { isDamaged } from './spool-checks.js'
import { SPOOL_FOLDER, type SpoolPosition, spoolFileName } from './spool-folder.js'
import { linesIn, NEWLINE } from './spool-lines.js'

/** Small enough that decoding a chunk does not keep uploads waiting. */
const CHUNK_BYTES = 256 << 10

export interface Chunk {
  readonly records: readonly RawRecord[]
  /** The lines that have changed since they were written. */
  readonly damaged: readonly Rejection[]
  /** How many lines it has, blank ones too. */
  readonly lines: number
  readonly bytes: number
  readonly next: SpoolPosition
}

/** The files that have bytes after `position`: where to start in each, and where it ends. */
function unread(spool: Spool, position: SpoolPosition | undefined): { from: SpoolPosition; size: number }[] {
  return [...spool.sizes]
    .filter(([day]) => !position || day >= position.day)
    .map(([day, size]) => ({ from: day === position?.day ? position : { day, offset: 0, line: 0 }, size }))
    .filter(({ from, size }) => from.offset < size)
}

/** Whole lines, at least one. */
async function readLines(path: string, offset: number, size: number): Promise<Buffer> {
  const handle = await open(path)
  try {
    for (let wanted = CHUNK_BYTES; ; wanted *= 8) {
      const bytes = Buffer.allocUnsafe(Math.min(wanted, size - offset))
      const { bytesRead } = await handle.read(bytes, 0, bytes.length, offset)
      if (bytesRead < bytes.length) throw new Error('it has been cut short')
      if (offset + bytes.length === size) return bytes
      const newline = bytes.lastIndexOf(NEWLINE)
      if (newline >= 0) return bytes.subarray(0, newline + 1)
    }
  } finally {
    await handle.close()
  }
}

/** The next few records after `position`, or undefined at the end of the spool. */
export async function readChunk(spool: Spool, position: SpoolPosition | undefined): Promise<Chunk | undefined> {
  const [first] = unread(spool, position)
  if (!first) return undefined
  const { day, offset, line } = first.from
  const bytes = await readLines(spool.pathOf(day), offset, first.size).catch((cause) => {
    throw new PingmillError(`cannot read ${spool.pathOf(day)}: ${causeOf(cause)}`, { cause })
  })

  const file = `${SPOOL_FOLDER}/${spoolFileName(day)}`
  const records: RawRecord[] = []
  const damaged: Rejection[] = []
  let lines = 0
  for (const record of linesIn(bytes)) {
    lines++
    const origin = `${file}:${line + lines}`
    if (isDamaged(record)) damaged.push({ reason: 'damaged', origin, bytes: record.subarray(0, DEAD_LETTER_BYTES) })
    else if (!isBlank(record)) records.push({ bytes: record, origin })
  }
  const next = { day, offset: offset + bytes.length, line: line + lines }
  return { records, damaged, lines, bytes: bytes.length, next }
}

export async function countUnread(spool: Spool, position: SpoolPosition | undefined): Promise<number> {
  let lines = 0
  for (const { from, size } of unread(spool, position)) {
    const range = { start: from.offset, end: size - 1, highWaterMark: 1 << 20 }
    for await (const bytes of createReadStream(spool.pathOf(from.day), range)) {
      for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) lines++
    }
  }
  return lines
}

/** The first day with anything unread, or Infinity. */
export function firstUnreadDay(spool: Spool, position: SpoolPosition | undefined): number {
  return unread(spool, position)[0]?.from.day ?? Number.POSITIVE_INFINITY
}

/** The submission time in microseconds, read from the start of the line, where the collector puts it. */
export function submissionTimeOf({ bytes }: RawRecord): number | undefined {
  const [, text] = /"submission_timestamp":"([^"]+)"/.exec(Buffer.from(bytes.subarray(0, 200)).toString()) ?? []
  return Date.parse(text) * 1000 || undefined
}
