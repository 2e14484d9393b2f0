// Gives the rows of a Parquet or Avro file as JSON, so that they are decoded like any other record.
import { isUtf8 } from 'node:buffer'
import type { PlanNode } from '../../../decode/plan.js'
import { causeOf, codeOf, DamagedData, PingmillError } from '../../../util/errors.js'
import type { ByteSource } from '../byte-source.js'
import type { RecordFrame } from '../document-frames.js'
import type { Fault } from '../faults.js'
import type { TableFormat } from '../form.js'
import { StoreFailure } from '../stored-object.js'

/** Nulls are left out of objects, as BigQuery leaves them out of its JSON. Bytes are text if they can be. */
function jsonOf(value: unknown): string {
  if (typeof value === 'bigint') return String(value)
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null'
  if (Array.isArray(value)) return `[${value.map(jsonOf).join(',')}]`
  if (value instanceof Uint8Array) {
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.length)
    return JSON.stringify(bytes.toString(isUtf8(bytes) ? 'utf8' : 'base64'))
  }
  // avsc wraps the value of a union whose branches it could not tell apart.
  if ('unwrap' in value && typeof value.unwrap === 'function') return jsonOf(value.unwrap())
  let members = ''
  for (const [key, member] of Object.entries(value)) {
    if (member !== null && member !== undefined) members += `,${JSON.stringify(key)}:${jsonOf(member)}`
  }
  return `{${members.slice(1)}}`
}

/** The readers throw plain errors at data that makes no sense. */
function faultFor(error: unknown, format: TableFormat): Fault {
  const isSystemError = codeOf(error) !== undefined && 'syscall' in (error as Error)
  if (error instanceof PingmillError || isSystemError) return { kind: 'unreadable', what: causeOf(error) }
  const damage = error instanceof DamagedData ? error : DamagedData.invalid(format, causeOf(error).slice(0, 200))
  return { kind: 'damaged', what: damage.message }
}

/**
 * The rows after the first `skipped`. A row counts as one byte and one line, so a position is a number of rows.
 * With a `plan`, columns that it does not want may be left out.
 */
export async function* rowFrames(
  format: TableFormat,
  source: ByteSource,
  skipped: number,
  maxRecordBytes: number,
  plan: PlanNode | undefined,
): AsyncGenerator<RecordFrame, Fault | undefined> {
  const rows =
    format === 'Avro'
      ? (await import('./avro-rows.js')).avroRows(source, skipped)
      : (await import('./parquet-rows.js')).parquetRows(source, skipped, plan)
  let end = skipped
  try {
    for await (const row of rows) {
      const bytes = Buffer.from(jsonOf(row))
      const tooLarge = bytes.length > maxRecordBytes
      yield { kind: 'record', bytes, tooLarge, isOpen: false, linesBefore: 0, lines: 1, end: ++end, inArray: false }
    }
    return undefined
  } catch (error) {
    if (error instanceof StoreFailure) throw error
    return faultFor(error, format)
  }
}
