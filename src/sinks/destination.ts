import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { isS3Url, withoutSecrets } from '../util/addresses.js'
import { UsageError } from '../util/errors.js'
import type { Destination } from './base-destination.js'
import { FolderDestination } from './folder-destination.js'

export { Destination, DestinationError } from './base-destination.js'

export interface DestinationOptions {
  /** A canned ACL for every object written to S3. */
  readonly s3Acl?: string | undefined
  /** What messages call the place, if not `--out`. */
  readonly flag?: string
}

export async function openDestination(
  out: string,
  { s3Acl, flag = '--out' }: DestinationOptions,
): Promise<Destination> {
  if (isS3Url(out)) return (await import('./s3-destination.js')).S3Destination.open(out, s3Acl)
  if (out === '' || /^[a-z][a-z0-9+.-]+:\/\//i.test(out)) {
    throw new UsageError(`${flag} takes a folder or s3://bucket/prefix, not ${JSON.stringify(withoutSecrets(out))}`)
  }
  return FolderDestination.open(out)
}

/** Opens each place once, having proved that it can be written to. */
export async function openDestinations(
  outs: readonly string[],
  options: DestinationOptions = {},
): Promise<Destination[]> {
  const places = new Map<string, Destination>()
  for (const out of outs) {
    const place = isS3Url(out) ? out.replace(/\/+$/, '') : resolve(out)
    if (!places.has(place)) places.set(place, await openDestination(out, options))
  }
  return [...places.values()]
}

/** Unlike `openDestinations`, it makes no folder and writes no probe. */
export async function destinationToRead(
  out: string,
  { flag = '--out' }: DestinationOptions = {},
): Promise<Destination> {
  if (isS3Url(out)) return (await import('./s3-destination.js')).S3Destination.forReading(out)
  if (existsSync(out)) return FolderDestination.forReading(out)
  throw new UsageError(`${flag} ${withoutSecrets(out)} does not exist`)
}

/** The bytes of the object at `s3://bucket/key`. */
export async function fetchS3(url: string): Promise<Buffer> {
  return (await import('../util/s3-store.js')).fetchObject(url)
}
