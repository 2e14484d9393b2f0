// The files of a spool: one for each day, and its size note, spool-sizes/YYYY-MM-DD.ndjson.size. Lines that have gone
// leave their file shorter than its note. A spool of format 1 has no notes, and is taken as it is.

import { constants, writeSync } from 'node:fs'
import { type FileHandle, mkdir, open, readdir, readFile, stat } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { type Day, isoDate, parseDate } from '../../api/time.js'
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

/** A note always has as many digits, so that it is overwritten within one sector, and needs no room on a full disk. */
const SIZE_DIGITS = 16

/** Beside the spool, so that the notes outlive it. */
function notesFolder(spoolFolder: string): string {
  return `${spoolFolder}-sizes`
}

export function sizeNotePath(spoolFile: string): string {
  return join(notesFolder(dirname(spoolFile)), `${basename(spoolFile)}.size`)
}

/** A note that a power cut left empty says 0. */
async function notedSize(notePath: string): Promise<number> {
  return Number(await readFile(notePath, 'latin1')) || 0
}

/** The bytes of each day's file that were acknowledged, at least. */
export async function notedSizes(spoolFolder: string): Promise<Map<Day, number>> {
  const folder = notesFolder(spoolFolder)
  await mkdir(folder, { recursive: true })
  const sizes = new Map<Day, number>()
  for (const name of (await readdir(folder)).sort()) {
    const day = dayOfSpoolFile(basename(name, '.size'))
    if (day !== null) sizes.set(day, await notedSize(join(folder, name)))
  }
  return sizes
}

/** How much shorter a file of a spool is than its size note. 0 for any other file. */
export async function bytesMissingFrom(path: string): Promise<number> {
  if (!/\d{4}-\d\d-\d\d\.ndjson$/.test(path)) return 0
  // The note is read first, since a service may be adding to both.
  const noted = await notedSize(sizeNotePath(path)).catch(() => 0)
  return noted > 0 ? noted - Math.min((await stat(path)).size, noted) : 0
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
