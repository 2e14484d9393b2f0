import type { Readable } from 'node:stream'
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ObjectCannedACL,
  PutObjectCommand,
  paginateListObjectsV2,
} from '@aws-sdk/client-s3'
import { mapAtOnce } from '../util/concurrency.js'
import { UsageError } from '../util/errors.js'
import { byPath, Destination, type StoredFile } from './base-destination.js'
import { checkedPath, isSafePath } from './paths.js'
import { connectToS3, parseS3Url, s3CauseOf } from './s3-client.js'
import { S3Draft, type S3Target } from './s3-draft.js'

const REQUESTS_AT_ONCE = 8
/** One fixed name, so that the next start removes what a kill left. */
const PROBE = '.pingmill-probe'

function unlessMissing(error: unknown): undefined {
  if (error instanceof Error && (error.name === 'NoSuchKey' || error.name === 'NotFound')) return undefined
  throw error
}

function cannedAcl(name: string | undefined): ObjectCannedACL | undefined {
  const known = Object.values(ObjectCannedACL)
  const acl = known.find((candidate) => candidate === name)
  if (name && !acl) throw new UsageError(`--s3-acl takes one of ${known.join(', ')}, not ${JSON.stringify(name)}`)
  return acl
}

export class S3Destination extends Destination<S3Draft> {
  readonly #client = connectToS3()
  readonly #bucket: string
  readonly #prefix: string
  readonly #acl: ObjectCannedACL | undefined

  private constructor(url: string, acl: string | undefined) {
    super(url)
    const { bucket, key } = parseS3Url(url)
    const folder = key.replace(/\/+$/, '')
    if (folder && !isSafePath(folder)) throw new UsageError(`--out ${url} has an empty or relative part in its prefix`)
    this.#bucket = bucket
    this.#prefix = folder && `${folder}/`
    this.#acl = cannedAcl(acl)
  }

  static async open(url: string, acl: string | undefined): Promise<S3Destination> {
    const destination = new S3Destination(url, acl)
    const probe = destination.#object(PROBE)
    await destination.attempt('write to', '', async () => {
      await destination.#client.send(new PutObjectCommand({ ...probe, ACL: destination.#acl, Body: 'probe' }))
      await destination.#client.send(new DeleteObjectCommand(probe))
    })
    return destination
  }

  draft(path: string): S3Draft {
    return new S3Draft(this, path, { client: this.#client, object: this.#object(path), acl: this.#acl })
  }

  async publish(drafts: readonly S3Draft[]): Promise<void> {
    await mapAtOnce(drafts, REQUESTS_AT_ONCE, (draft) => draft.publish())
  }

  async read(path: string): Promise<Readable | undefined> {
    const request = new GetObjectCommand(this.#object(path))
    const found = await this.attempt('read', path, () => this.#client.send(request).catch(unlessMissing))
    return found?.Body as Readable | undefined
  }

  async stat(path: string): Promise<StoredFile | undefined> {
    const request = new HeadObjectCommand(this.#object(path))
    const found = await this.attempt('read', path, () => this.#client.send(request).catch(unlessMissing))
    return found && { path, bytes: found.ContentLength ?? 0, version: found.ETag ?? '', sha256: found.Metadata?.sha256 }
  }

  async list(folder = ''): Promise<StoredFile[]> {
    const within = folder.replace(/\/$/, '')
    const request = { Bucket: this.#bucket, Prefix: within ? `${this.#object(within).Key}/` : this.#prefix }
    return this.attempt('list', within, async () => {
      const files: StoredFile[] = []
      for await (const page of paginateListObjectsV2({ client: this.#client }, request)) {
        for (const { Key = '', Size = 0, ETag = '' } of page.Contents ?? []) {
          const path = Key.slice(this.#prefix.length)
          if (path !== PROBE && isSafePath(path)) files.push({ path, bytes: Size, version: ETag })
        }
      }
      return files.sort(byPath)
    })
  }

  async remove(path: string): Promise<void> {
    const request = new DeleteObjectCommand(this.#object(path))
    await this.attempt('remove', path, () => this.#client.send(request).catch(unlessMissing))
  }

  protected override explain(error: unknown): string {
    return s3CauseOf(error)
  }

  #object(path: string): S3Target['object'] {
    return { Bucket: this.#bucket, Key: this.#prefix + checkedPath(path) }
  }
}
