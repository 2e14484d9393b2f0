import { constants, gunzipSync } from 'node:zlib'
import { isGzip, type Rejection } from '../../decode/records.js'
import type { DeadLetter } from '../dashboard/shapes.js'

const PREVIEW_BYTES = 300
/** This much gzip inflates to 2 MiB at the most. */
const BYTES_LOOKED_AT = 2048

/** The start of what was sent, without its edge message or gzip. */
function previewOf(record: Uint8Array): string {
  let bytes = Buffer.from(record.subarray(0, BYTES_LOOKED_AT))
  const [, payload] = /^\{"attributeMap":.*?"payload":"([\w+/=]*)/.exec(bytes.toString('latin1')) ?? []
  if (payload !== undefined) bytes = Buffer.from(payload, 'base64')
  try {
    if (isGzip(bytes)) bytes = gunzipSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH })
  } catch {
    return '(damaged gzip data)'
  }
  return bytes.toString('utf8', 0, PREVIEW_BYTES)
}

export function describeLetter({ reason, origin, bytes }: Rejection): DeadLetter {
  return { reason, origin, preview: previewOf(bytes) }
}
