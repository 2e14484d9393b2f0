// The way to S3 and its like, for inputs and outputs alike. It loads the SDK, so import it only when an address needs it.
import type { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { GetObjectCommand, S3Client, S3ServiceException } from '@aws-sdk/client-s3'
import { getProfileName, loadSharedConfigFiles } from '@smithy/core/config'
import { withoutSecrets } from './addresses.js'
import { backoffMs } from './concurrency.js'
import { causeOf, codeOf, PingmillError, UsageError } from './errors.js'

const CREDENTIALS_ADVICE = 'check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE'
const CAUSES = new Map([
  ['NoSuchBucket', 'the bucket does not exist'],
  ['NoSuchKey', 'it does not exist'],
  ['AccessDenied', "access is denied; check the bucket's policy"],
  ['AccessControlListNotSupported', 'the bucket takes no ACLs; leave out --s3-acl'],
  ['CredentialsProviderError', `no credentials were found; ${CREDENTIALS_ADVICE}`],
  ['InvalidAccessKeyId', `the access key is unknown; ${CREDENTIALS_ADVICE}`],
  ['SignatureDoesNotMatch', `the secret key is wrong; ${CREDENTIALS_ADVICE}`],
  ['InvalidObjectState', 'it is archived; restore it first'],
  ['PreconditionFailed', 'it was replaced during the run; run again'],
])

/** How Alibaba's, Tencent's and Huawei's stores refuse a bucket in the path. */
const WANTS_BUCKET_IN_HOST = ['SecondLevelDomainForbidden', 'PathStyleDomainForbidden', 'VirtualHostDomainRequired']
const BUSY_STATUSES = [429, 500, 502, 503, 504]
const PATIENCE_MS = 60_000
const FIRST_PAUSE_MS = 300
const LONGEST_PAUSE_MS = 15_000
/** How often in a row a download may break off without bringing a byte. */
const MOST_EMPTY_DOWNLOADS = 3

export interface S3Address {
  readonly bucket: string
  readonly key: string
}

/** Not parsed as a URL: `?`, `#` and `%` are ordinary characters in a key. */
export function parseS3Url(url: string): S3Address {
  const [, bucket, key = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/is.exec(url) ?? []
  if (withoutSecrets(url) !== url) throw new UsageError(`an s3:// address takes no keys; ${CREDENTIALS_ADVICE}`)
  if (!bucket) throw new UsageError(`${JSON.stringify(url)} names no bucket; write it as s3://bucket/path`)
  return { bucket, key }
}

/** The HTTP status of a store's refusal; 0 for any other failure. */
export function statusOf(error: unknown): number {
  return (error as Partial<S3ServiceException> | undefined)?.$metadata?.httpStatusCode ?? 0
}

interface S3Settings {
  readonly region: string
  /** Undefined for Amazon's own. */
  readonly endpoint: string | undefined
  /** `path`, `virtual` or `auto`. */
  readonly addressingStyle: string
  /** Whether the user has said how often to try a request. */
  readonly limitsAttempts: boolean
}

/** A variable comes before the profile. The SDK is not asked for the region, as it may wait on EC2's metadata service. */
async function readSettings(): Promise<S3Settings> {
  const { env } = process
  const { configFile, credentialsFile } = await loadSharedConfigFiles()
  const name = getProfileName({})
  const profile = { ...configFile[name], ...credentialsFile[name] }
  const setting = (key: string): string | undefined =>
    configFile[`services.${profile.services}`]?.[`s3.${key}`] ?? profile[`s3.${key}`] ?? profile[key]

  const addressingStyle = setting('addressing_style') ?? 'auto'
  if (!['auto', 'path', 'virtual'].includes(addressingStyle)) {
    throw new UsageError(`addressing_style in the AWS profile ${name} is path, virtual or auto, not ${addressingStyle}`)
  }
  const ignoresEndpoints = env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS || profile.ignore_configured_endpoint_urls
  const endpoint = env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || setting('endpoint_url')
  return {
    region: env.AWS_REGION || env.AWS_DEFAULT_REGION || profile.region || 'us-east-1',
    endpoint: ignoresEndpoints === 'true' ? undefined : endpoint,
    addressingStyle,
    limitsAttempts: Boolean(env.AWS_MAX_ATTEMPTS || profile.max_attempts),
  }
}

export class S3Store {
  readonly client: S3Client
  readonly #settings: S3Settings

  private constructor(settings: S3Settings) {
    const { region, endpoint, addressingStyle } = settings
    this.#settings = settings
    this.client = new S3Client({
      region,
      endpoint,
      followRegionRedirects: true,
      // Other stores seldom have a host name for each bucket, and many refuse the SDK's optional checksums.
      forcePathStyle: addressingStyle === 'auto' ? endpoint !== undefined : addressingStyle === 'path',
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: { connectionTimeout: 10_000, socketTimeout: 60_000 },
    })
    this.client.middlewareStack.add((next) => (request) => this.#persist(() => next(request)), {
      step: 'initialize',
      priority: 'high',
    })
  }

  static async connect(): Promise<S3Store> {
    // The SDK's notice about its future Node versions is nothing that a user can act on.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'
    return new S3Store(await readSettings())
  }

  /** Why a request failed, in words that can follow a colon. */
  causeOf(error: unknown): string {
    const known = error instanceof Error && CAUSES.get(error.name)
    if (known) return known
    // The answer to a HEAD request has no body, and so no reason.
    const hasNoReason = error instanceof S3ServiceException && /^Unknown/.test(error.message)
    if (hasNoReason || BUSY_STATUSES.includes(statusOf(error))) {
      return `the store answered with HTTP status ${statusOf(error)}`
    }
    const endpoint = this.#settings.endpoint ?? "Amazon's"
    const shown = withoutSecrets(endpoint)
    const cause = causeOf(error)
      .replaceAll(endpoint, () => shown)
      .replace(/\s+/g, ' ')
    return codeOf(error) ? `${cause} (the endpoint is ${shown})` : cause
  }

  /**
   * An object's bytes from `offset` on. A connection that breaks, or that a slow reader lets time out, is opened again
   * where it stopped. All of the bytes are of one version: `etag`, or else the one that came first.
   */
  async *read(
    { bucket, key }: S3Address,
    { offset = 0, etag, signal }: { offset?: number; etag?: string; signal?: AbortSignal } = {},
  ): AsyncGenerator<Buffer> {
    for (let emptyDownloads = 1; ; emptyDownloads++) {
      const Range = offset > 0 ? `bytes=${offset}-` : undefined
      const request = new GetObjectCommand({ Bucket: bucket, Key: key, IfMatch: etag, Range })
      const { Body, ETag, ContentRange, ContentLength } = await this.client.send(request, { abortSignal: signal })
      const body = Body as Readable
      const end = offset + (ContentLength ?? Number.NaN)
      etag ??= ETag
      try {
        if (Range && !ContentRange) throw new PingmillError('the store cannot send a part of an object')
        for await (const chunk of body) {
          offset += chunk.length
          emptyDownloads = 0
          yield chunk
        }
        return
      } catch (error) {
        if (offset === end) return
        if (error instanceof PingmillError || signal?.aborted || emptyDownloads === MOST_EMPTY_DOWNLOADS) throw error
      } finally {
        body.destroy()
      }
    }
  }

  /** The SDK's own three tries are over within a second, and a busy store takes longer to make room. */
  async #persist<Answer>(send: () => Promise<Answer>): Promise<Answer> {
    const { addressingStyle, limitsAttempts } = this.#settings
    const began = performance.now()
    for (let failures = 1; ; failures++) {
      const maySwitch = addressingStyle === 'auto' && this.client.config.forcePathStyle
      try {
        return await send()
      } catch (error) {
        const mayWait = !limitsAttempts && performance.now() - began < PATIENCE_MS
        if (maySwitch && WANTS_BUCKET_IN_HOST.includes((error as Error).name)) this.client.config.forcePathStyle = false
        else if (mayWait && BUSY_STATUSES.includes(statusOf(error)))
          await sleep(backoffMs(failures, FIRST_PAUSE_MS, LONGEST_PAUSE_MS))
        else throw error
      }
    }
  }
}

export async function fetchObject(url: string): Promise<Buffer> {
  const address = parseS3Url(url)
  if (!address.key) throw new UsageError(`${url} names a bucket, not a file in it`)
  const store = await S3Store.connect()
  try {
    const chunks = []
    for await (const chunk of store.read(address)) chunks.push(chunk)
    return Buffer.concat(chunks)
  } catch (cause) {
    throw new PingmillError(`cannot read ${url}: ${store.causeOf(cause)}`, { cause })
  } finally {
    store.client.destroy()
  }
}
