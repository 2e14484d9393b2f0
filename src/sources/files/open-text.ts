import { causeOf } from '../../util/errors.js'
import { type ByteSource, peek, skipTo } from './byte-source.js'
import { DamagedData } from './damaged-data.js'
import { documentFrames } from './document-frames.js'
import { formOf, HEAD_BYTES } from './form.js'
import type { Cursor, Frame } from './frames.js'
import { lineFrames } from './line-frames.js'
import type { Fault } from './problem.js'
import { isWrapped, plainText } from './wrappings.js'

export function faultOf({ failure }: ByteSource): Fault | undefined {
  if (failure instanceof DamagedData) return { kind: 'damaged', what: failure.message }
  return failure ? { kind: 'unreadable', what: causeOf(failure) } : undefined
}

/** The frames of a whole input of any form, from `from` on. If it stops short, `onFault` is told why. */
export async function* framesOf(
  source: ByteSource,
  from: Omit<Cursor, 'line'>,
  buffer: Buffer,
  maxRecordBytes: number,
  onFault: (fault: Fault) => void,
): AsyncGenerator<Frame> {
  const text = await plainText(source)
  try {
    const form = formOf(await peek(text, HEAD_BYTES))
    if (typeof form === 'object') return onFault(faultOf(text) ?? { kind: 'not-pings', what: form.seemsToBe })
    await skipTo(text, from.offset)
    if (form === 'lines') yield* lineFrames(text, buffer, maxRecordBytes)
    else yield* documentFrames(text, buffer, maxRecordBytes, from.inArray)
    const fault = faultOf(text)
    if (fault) onFault(fault)
  } finally {
    await text.close()
  }
}

/** Whether an input is JSON lines as it stands, so that parts of it can be read apart. */
export async function isPlainLines(source: ByteSource): Promise<boolean> {
  const head = await peek(source, HEAD_BYTES)
  return !isWrapped(head) && formOf(head) === 'lines'
}
