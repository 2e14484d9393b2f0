import { PingmillError } from '../util/errors.js'

export const REPORT_PATH = 'report.html'
export const DEAD_LETTERS_FOLDER = 'dead-letters'

const MAX_PART_BYTES = 255
const MAX_PATH_BYTES = 800

function faultOf(path: string): string | undefined {
  const parts = path.split('/')
  if (path.startsWith('/') || parts.includes('..')) return 'it would leave the output folder'
  if (parts.includes('') || parts.includes('.')) return 'a part of it is empty'
  if (/[\p{Cc}\p{Cs}\\]/u.test(path)) return 'it holds a control character or a backslash'
  if (Buffer.byteLength(path) > MAX_PATH_BYTES || parts.some((part) => Buffer.byteLength(part) > MAX_PART_BYTES)) {
    return 'it is too long'
  }
  return undefined
}

/** Whether `path` means one file inside a destination, and the same one in a folder and in a bucket. */
export function isSafePath(path: string): boolean {
  return faultOf(path) === undefined
}

export function checkedPath(path: string): string {
  const fault = faultOf(path)
  if (fault) throw new PingmillError(`the path ${JSON.stringify(path.slice(0, 200))} is refused: ${fault}`)
  return path
}
