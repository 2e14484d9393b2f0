// How damage to the spool is noticed. A line that has changed fails its checksum. Lines that have gone leave their file
// shorter than its size note, spool-sizes/YYYY-MM-DD.ndjson.size. A spool of format 1 has neither, and is taken as it is.

import { constants, writeSync } from 'node:fs'
import { type FileHandle, mkdir, open, readdir, readFile } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { crc32c } from '@node-rs/crc32'
import type { Day } from '../../api/time.js'
import { isoDate, parseDate } from '../../api/time.js'
import { syncFolder } from '../../util/files.js'

export const SPOOL_FOLDER = 'spool'

export interface SpoolPosition {
  readonly day: Day
  readonly offset: number
  readonly line: number
}

export function spoolFileName(day: Day): string {
  return `${isoDate(day)}.ndjson`
}

export function dayOfSpoolFile(name: string): Day | null {
  return name.endsWith('.ndjson') ? parseDate(name.slice(0, -'.ndjson'.length)) : null
}

const CHECKSUM_MEMBER = ',"crc32c":"'
const ENDING_BYTES = `${CHECKSUM_MEMBER}01234567"}`.length
/** Always as many, so that a note is overwritten within one sector, and needs no room on a full disk. */
const SIZE_DIGITS = 16

function endingOf(start: Buffer): string {
  return `${CHECKSUM_MEMBER}${crc32c(start).toString(16).padStart(8, '0')}"}`
}

/** Ends the line of a JSON object with a member that holds the checksum of all before it. */
export function withChecksum(unclosed: string): Buffer {
  const line = Buffer.allocUnsafe(Buffer.byteLength(unclosed) + ENDING_BYTES + 1)
  const at = line.write(unclosed)
  line.write(`${endingOf(line.subarray(0, at))}\n`, at)
  return line
}

export function isDamaged(line: Buffer): boolean {
  const at = Math.max(0, line.length - ENDING_BYTES)
  const ending = line.toString('latin1', at)
  // A lost sector reads as zeros, and may take the checksum with it.
  return ending.startsWith(CHECKSUM_MEMBER) ? ending !== endingOf(line.subarray(0, at)) : line.includes(0)
}

/** Beside the spool, so that the notes outlive it. */
function notesFolder(spoolFolder: string): string {
  return `${spoolFolder}-sizes`
}

export function sizeNotePath(spoolFile: string): string {
  return join(notesFolder(dirname(spoolFile)), `${basename(spoolFile)}.size`)
}

/** The bytes of each day's file that were acknowledged, at least. A note that a power cut left empty says none. */
export async function notedSizes(spoolFolder: string): Promise<Map<Day, number>> {
  const folder = notesFolder(spoolFolder)
  await mkdir(folder, { recursive: true })
  const sizes = new Map<Day, number>()
  for (const name of (await readdir(folder)).sort()) {
    const day = dayOfSpoolFile(basename(name, '.size'))
    if (day !== null) sizes.set(day, Number(await readFile(join(folder, name), 'latin1')) || 0)
  }
  return sizes
}

/**
 * Written once the lines are on disk and before they are acknowledged. It is synced only when opened and closed, since
 * a second sync would double the time of an upload: a power cut can leave it behind its file, and never ahead.
 */
export class SizeNote {
  readonly #handle: FileHandle

  private constructor(handle: FileHandle) {
    this.#handle = handle
  }

  static async open(spoolFile: string, size: number): Promise<SizeNote> {
    const path = sizeNotePath(spoolFile)
    const note = new SizeNote(await open(path, constants.O_WRONLY | constants.O_CREAT, 0o600))
    try {
      note.write(size)
      await note.#handle.datasync()
      await syncFolder(dirname(path))
      return note
    } catch (error) {
      await note.#handle.close()
      throw error
    }
  }

  write(size: number): void {
    writeSync(this.#handle.fd, `${String(size).padStart(SIZE_DIGITS, '0')}\n`, 0)
  }

  async close(): Promise<void> {
    await this.#handle.datasync()
    await this.#handle.close()
  }
}
