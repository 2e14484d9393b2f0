// Finds the objects that an s3:// input names. It loads the SDK, so import it only when an input needs it.
import { type _Object, HeadObjectCommand, ListObjectsV2Command } from '@aws-sdk/client-s3'
import { PingmillError } from '../../util/errors.js'
import { parseS3Url, type S3Address, S3Store, statusOf } from '../../util/s3-store.js'
import { type StoredObject, StoreFailure } from './stored-object.js'

export interface ListedObject extends StoredObject {
  readonly url: string
  /** The parts of its key below the folder that was named; none if the object itself was. */
  readonly parts: readonly string[]
  readonly size: number
  readonly modified: number
}

/** These concern one object, which was there when it was listed, and say nothing of the next. */
function isObjectsOwn(error: unknown): boolean {
  return [404, 412].includes(statusOf(error)) || (error as Error).name === 'InvalidObjectState'
}

function listed(store: S3Store, address: S3Address, found: _Object, parts: readonly string[]): ListedObject {
  const url = `s3://${address.bucket}/${address.key}`
  const { ETag: etag, Size: size = 0 } = found
  const modified = found.LastModified?.getTime() ?? 0
  async function* read(offset: number, signal?: AbortSignal): AsyncGenerator<Buffer> {
    if (offset >= size) return
    let reached = offset
    try {
      for await (const chunk of store.read(address, { offset, etag, signal })) {
        reached += chunk.length
        if (reached > size) break
        yield chunk
      }
    } catch (cause) {
      if (isObjectsOwn(cause)) throw new PingmillError(store.causeOf(cause), { cause })
      throw new StoreFailure(`cannot read ${url}: ${store.causeOf(cause)}`, { cause })
    }
    // A store may inflate an object on its way out, or end an answer of no stated length early.
    if (reached !== size) {
      const sent = reached > size ? 'more' : 'fewer'
      throw new PingmillError(`the store sent ${sent} bytes than it lists; download the object, and give its path`)
    }
  }
  // Some stores quote an ETag in a header and not in a listing.
  return { url, parts, size, modified, version: etag?.replaceAll('"', '') ?? String(modified), read }
}

async function objectsUnder(store: S3Store, bucket: string, prefix: string): Promise<ListedObject[]> {
  const objects: ListedObject[] = []
  let token: string | undefined
  do {
    // XML cannot hold every character that a key may have.
    const request = { Bucket: bucket, Prefix: prefix, EncodingType: 'url', ContinuationToken: token } as const
    const page = await store.client.send(new ListObjectsV2Command(request))
    for (const found of page.Contents ?? []) {
      const { Key = '' } = found
      const key = page.EncodingType === 'url' ? decodeURIComponent(Key.replaceAll('+', ' ')) : Key
      objects.push(listed(store, { bucket, key }, found, key.slice(prefix.length).split('/')))
    }
    const next = page.IsTruncated ? page.NextContinuationToken : undefined
    if (page.IsTruncated && (!next || next === token)) throw new Error('the store gave only a part of its listing')
    token = next
  } while (token)
  return objects
}

async function objectAt(store: S3Store, address: S3Address): Promise<ListedObject[]> {
  try {
    const head = await store.client.send(new HeadObjectCommand({ Bucket: address.bucket, Key: address.key }))
    return [listed(store, address, { ETag: head.ETag, Size: head.ContentLength, LastModified: head.LastModified }, [])]
  } catch (error) {
    if (statusOf(error) === 404) return []
    throw error
  }
}

/** The object at an address and those in the folder of that name. A policy may allow a look at only one of the two. */
async function objectsAt(store: S3Store, address: S3Address): Promise<ListedObject[]> {
  const { bucket, key } = address
  if (key === '' || key.endsWith('/')) return objectsUnder(store, bucket, key)
  const denials: unknown[] = []
  const unlessDenied = (error: unknown): ListedObject[] => {
    if (statusOf(error) !== 403) throw error
    denials.push(error)
    return []
  }
  const inFolder = await objectsUnder(store, bucket, `${key}/`).catch(unlessDenied)
  const named = await objectAt(store, address).catch(unlessDenied)
  // An empty object may only mark a folder, and must not pass for the whole of one that cannot be listed.
  const found = [
    ...named.filter(({ size }) => size > 0 || (inFolder.length === 0 && denials.length === 0)),
    ...inFolder,
  ]
  if (found.length === 0 && denials.length > 0) throw denials[0]
  return found
}

/** Lists with one connection for all the inputs of a run. */
export async function openListing(): Promise<(url: string) => Promise<ListedObject[]>> {
  const store = await S3Store.connect()
  return async (url) => {
    const address = parseS3Url(url)
    const objects = await objectsAt(store, address).catch((cause) => {
      throw new PingmillError(`cannot read ${url}: ${store.causeOf(cause)}`, { cause })
    })
    if (objects.length > 0 || address.key === '') return objects
    const hint = address.key.includes('*') ? '; name an object or a folder, as patterns are not expanded' : ''
    throw new PingmillError(`cannot read ${url}: it does not exist${hint}`)
  }
}
