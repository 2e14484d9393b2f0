import { GetObjectCommand, S3Client, S3ServiceException } from '@aws-sdk/client-s3'
import { withoutSecrets } from '../util/addresses.js'
import { causeOf, codeOf, PingmillError, UsageError } from '../util/errors.js'

const CREDENTIALS_ADVICE = 'check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE'
const CAUSES = new Map([
  ['NoSuchBucket', 'the bucket does not exist'],
  ['NoSuchKey', 'it does not exist'],
  ['AccessDenied', "access is denied; check the bucket's policy"],
  ['AccessControlListNotSupported', 'the bucket takes no ACLs; leave out --s3-acl'],
  ['CredentialsProviderError', `no credentials were found; ${CREDENTIALS_ADVICE}`],
  ['InvalidAccessKeyId', `the access key is unknown; ${CREDENTIALS_ADVICE}`],
  ['SignatureDoesNotMatch', `the secret key is wrong; ${CREDENTIALS_ADVICE}`],
])

export interface S3Address {
  readonly bucket: string
  readonly key: string
}

/** Not parsed as a URL: `?`, `#` and `%` are ordinary characters in a key. */
export function parseS3Url(url: string): S3Address {
  const [, bucket, key = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/i.exec(url) ?? []
  if (withoutSecrets(url) !== url) throw new UsageError(`an s3:// address takes no keys; ${CREDENTIALS_ADVICE}`)
  if (!bucket) throw new UsageError(`${JSON.stringify(url)} names no bucket; write it as s3://bucket/path`)
  return { bucket, key }
}

function customEndpoint(): string | undefined {
  return process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL
}

export function connectToS3(): S3Client {
  // The SDK's notice about its future Node versions is nothing that a user can act on.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'
  return new S3Client({
    region: process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || 'us-east-1',
    followRegionRedirects: true,
    // Other stores seldom have a host name for each bucket, and many refuse the SDK's optional checksums.
    forcePathStyle: Boolean(customEndpoint()),
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 60_000 },
  })
}

export function s3CauseOf(error: unknown): string {
  const known = error instanceof Error && CAUSES.get(error.name)
  if (known) return known
  // The answer to a HEAD request has no body, and so no reason.
  if (error instanceof S3ServiceException && /^Unknown/.test(error.message)) {
    return `the store answered with HTTP status ${error.$metadata.httpStatusCode}`
  }
  const endpoint = customEndpoint() || "Amazon's"
  const shown = withoutSecrets(endpoint)
  const cause = causeOf(error)
    .replaceAll(endpoint, () => shown)
    .replace(/\s+/g, ' ')
  return codeOf(error) ? `${cause} (the endpoint is ${shown})` : cause
}

export async function fetchObject(url: string): Promise<Buffer> {
  const { bucket, key } = parseS3Url(url)
  if (!key) throw new UsageError(`${url} names a bucket, not a file in it`)
  const client = connectToS3()
  try {
    const { Body } = await client.send(new GetObjectCommand({ Bucket: bucket, Key: key }))
    return Buffer.from((await Body?.transformToByteArray()) ?? [])
  } catch (cause) {
    throw new PingmillError(`cannot read ${url}: ${s3CauseOf(cause)}`, { cause })
  } finally {
    client.destroy()
  }
}
