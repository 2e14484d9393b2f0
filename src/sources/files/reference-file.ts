import { createReadStream } from 'node:fs'
import { Readable } from 'node:stream'
import { withoutByteOrderMark } from '../../decode/records.js'
import { holdsSeveralObjects, objectsIn } from '../../decode/wrappers.js'
import { httpUrlOf, withoutSecrets } from '../../util/addresses.js'
import { causeOf, codeOf, DamagedData, PingmillError } from '../../util/errors.js'
import { readAll, StreamSource } from './byte-source.js'
import { formOf, HEAD_BYTES } from './form.js'
import { plainText } from './wrappings.js'

export interface DocumentOptions {
  /** Gets the object at an `s3://` address. */
  readonly fetchS3?: (location: string) => Promise<Uint8Array | AsyncIterable<Uint8Array>>
  /** The time limit for the whole of a download over HTTP. */
  readonly timeoutSeconds?: number
  /** The size limit, once decompressed. The default is about the longest string that Node can hold. */
  readonly maxBytes?: number
  /** Whether objects that stand one after another, as appended downloads do, are read as an array of them. */
  readonly mayBeSeveral?: boolean
}

async function* chunksAt(
  location: string,
  { fetchS3, timeoutSeconds = 300 }: DocumentOptions,
): AsyncGenerator<Uint8Array> {
  if (/^https?:\/\//i.test(location)) {
    if (httpUrlOf(location)?.password) throw new Error('a password cannot be sent; download it, and give its path')
    const signal = AbortSignal.timeout(timeoutSeconds * 1000)
    try {
      const response = await fetch(location, { signal })
      if (!response.ok)
        throw Object.assign(new Error(`the server answered ${response.status} ${response.statusText}`.trim()), {
          code: response.status,
        })
      if (response.body) yield* Readable.from(response.body as unknown as AsyncIterable<Uint8Array>)
    } catch (error) {
      if (signal.aborted) throw new Error(`it did not arrive within ${timeoutSeconds} seconds`)
      // `fetch` says only that it failed, and keeps the reason in the cause.
      throw error instanceof Error && error.cause ? error.cause : error
    }
  } else if (/^s3:\/\//i.test(location)) {
    if (!fetchS3) throw new Error('it must be a path or an http(s) URL here')
    const body = await fetchS3(location)
    yield* body instanceof Uint8Array ? [body] : body
  } else yield* createReadStream(location.startsWith('file://') ? new URL(location) : location)
}

async function bytesAt(location: string, options: DocumentOptions): Promise<Uint8Array> {
  const { maxBytes = 500 << 20 } = options
  const text = await plainText(new StreamSource(chunksAt(location, options)))
  const bytes = await readAll(text, maxBytes)
  await text.close()
  if (text.failure instanceof DamagedData) throw new Error(`it ${text.failure.message}; fetch the file again`)
  if (text.failure) throw text.failure
  if (!bytes) throw new Error(`it holds more than ${maxBytes.toLocaleString('en-US')} bytes`)
  return withoutByteOrderMark(bytes)
}

function whyNotJson(bytes: Buffer, text: string, error: unknown): string {
  const form = formOf(bytes.subarray(0, HEAD_BYTES))
  if (typeof form === 'object') return `it is not JSON, and seems to be ${form.seemsToBe}`
  if (text === '') return 'it is empty'
  if (text.trimStart().startsWith('<')) return 'it is not JSON, and seems to be HTML or XML'
  const position = Number(/at position (\d+)/.exec(causeOf(error))?.[1])
  if (position >= text.length || /end of JSON/.test(causeOf(error))) return 'its JSON is cut off; fetch the file again'
  // The parser gives either a position or the text around the error.
  const where = position >= 0 ? ` at line ${text.slice(0, position).split('\n').length}` : ''
  const what = causeOf(error).replace(/( in JSON)? at position .*| is not valid JSON$/s, '')
  return `it is not valid JSON${where} (${what})`
}

/** Cuts the white space, and the zero or Ctrl-Z bytes that some tools leave at the end of a file. */
function withoutPadding(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.findLastIndex((byte) => byte > 0x20) + 1)
}

/** Whether `readJsonDocument` failed for want of the file. To one who may not list a bucket, S3 answers 403 for that. */
export function isMissing(error: unknown): boolean {
  if (!(error instanceof Error)) return false
  const names = [codeOf(error), error.name]
  return (
    ['ENOENT', '404', '403', 'NoSuchKey', 'AccessDenied'].some((name) => names.includes(name)) || isMissing(error.cause)
  )
}

/**
 * The JSON value at a path, an http(s) URL or an `s3://` address, compressed or not, in UTF-8 or UTF-16.
 * `what` names it in errors, such as `the --amo file`.
 */
export async function readJsonDocument(
  location: string,
  what: string,
  options: DocumentOptions = {},
): Promise<unknown> {
  const shown = withoutSecrets(location)
  const unreadable = (why: string, cause?: unknown): PingmillError =>
    new PingmillError(`cannot read ${what} ${shown}: ${why.replaceAll(location, shown).replace(/[\s\p{C}]+/gu, ' ')}`, {
      cause,
    })
  const bytes = await bytesAt(location, options).then(withoutPadding, (error) =>
    Promise.reject(unreadable(causeOf(error), error)),
  )
  const text = bytes.toString()
  try {
    return JSON.parse(text)
  } catch (error) {
    if (!options.mayBeSeveral || !holdsSeveralObjects(bytes)) throw unreadable(whyNotJson(bytes, text, error))
  }
  return Array.from(objectsIn(bytes), (part, at) => {
    const partText = part.toString()
    try {
      return JSON.parse(partText)
    } catch (error) {
      throw unreadable(`in its object ${at + 1}, ${whyNotJson(part, partText.trimEnd(), error)}`)
    }
  })
}
