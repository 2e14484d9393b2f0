import { renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratch } from '../../support/scratch.js'

/** The environment of an instance whose clock is `days` ahead, and a way to set that clock while it runs. */
export function shiftedClock(days: number): { env: Record<string, string>; setClock(days: number): void } {
  const file = join(scratch(), 'days')
  const setClock = (ahead: number): void => {
    writeFileSync(`${file}.new`, String(ahead))
    renameSync(`${file}.new`, file)
  }
  setClock(days)
  const NODE_OPTIONS = `--require ${new URL('shift-clock.cjs', import.meta.url).pathname}`
  return { env: { NODE_OPTIONS, SHIFT_CLOCK: file }, setClock }
}
