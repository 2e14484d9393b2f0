import { createHash } from 'node:crypto'
import { closeSync, readSync, writeFileSync } from 'node:fs'
import { extname } from 'node:path'
import type { Readable } from 'node:stream'
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ObjectCannedACL,
  PutObjectCommand,
  type PutObjectRequest,
  type S3Client,
  UploadPartCommand,
} from '@aws-sdk/client-s3'
import { mapAtOnce } from '../util/concurrency.js'
import { UsageError } from '../util/errors.js'
import { openNamelessFile } from '../util/nameless-file.js'
import { parseS3Url, S3Store } from '../util/s3-store.js'
import { Destination, type Draft, type StoredFile } from './base-destination.js'
import { checkedPath, isSafePath } from './paths.js'

/** Some stores want every part but the last to be of one size. */
const PART_BYTES = 8 << 20
const CONTENT_TYPES: Readonly<Record<string, string>> = {
  '.csv': 'text/csv; charset=utf-8',
  '.gz': 'application/gzip',
  '.html': 'text/html; charset=utf-8',
  '.json': 'application/json',
  '.ndjson': 'application/x-ndjson',
  '.parquet': 'application/vnd.apache.parquet',
}

interface S3Target {
  readonly client: S3Client
  readonly object: { readonly Bucket: string; readonly Key: string }
  readonly acl: ObjectCannedACL | undefined
}

/** With `ContentMD5` the store refuses bytes that changed on the way. */
function checkedBody(Body: Buffer): { Body: Buffer; ContentMD5: string } {
  return { Body, ContentMD5: createHash('md5').update(Body).digest('base64') }
}

/**
 * A small file waits in memory for one PUT. A large one goes up in parts, unseen until they are joined. They wait on disk
 * until the file is whole, because an upload takes its metadata at the start, and the hash there spares later runs a download.
 */
class S3Draft implements Draft {
  readonly #destination: Destination
  readonly #path: string
  readonly #target: S3Target
  readonly #parts: CompletedPart[] = []
  #held: Uint8Array[] = []
  #heldBytes = 0
  #uploadId: string | undefined
  readonly #hash = createHash('sha256')
  #sha256: string | undefined
  #waitingFile: number | undefined
  #waitingParts = 0

  constructor(destination: Destination, path: string, target: S3Target) {
    this.#destination = destination
    this.#path = path
    this.#target = target
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.#hash.update(bytes)
    this.#held.push(bytes)
    this.#heldBytes += bytes.length
    if (this.#heldBytes < PART_BYTES) return
    let rest = Buffer.concat(this.#held)
    for (; rest.length >= PART_BYTES; rest = rest.subarray(PART_BYTES)) await this.#add(rest.subarray(0, PART_BYTES))
    this.#held = [rest]
    this.#heldBytes = rest.length
  }

  async finish(): Promise<void> {
    this.#sha256 = this.#hash.digest('hex')
    await this.#sendWaiting()
    if (this.#uploadId && this.#heldBytes > 0) await this.#send(Buffer.concat(this.#held.splice(0)))
  }

  publish(): Promise<void> {
    const { client, object } = this.#target
    return this.#destination.attempt('write', this.#path, async () => {
      if (this.#uploadId) {
        const upload = { ...object, UploadId: this.#uploadId, MultipartUpload: { Parts: this.#parts } }
        await client.send(new CompleteMultipartUploadCommand(upload))
        this.#uploadId = undefined
      } else {
        const bytes = Buffer.concat(this.#held.splice(0))
        await client.send(new PutObjectCommand({ ...this.#newObject(), ...checkedBody(bytes) }))
      }
    })
  }

  async discard(): Promise<void> {
    const { client, object } = this.#target
    const UploadId = this.#uploadId
    this.#held = []
    this.#closeWaiting()
    this.#uploadId = undefined
    if (UploadId) await client.send(new AbortMultipartUploadCommand({ ...object, UploadId })).catch(() => {})
  }

  #newObject(): S3Target['object'] & Pick<PutObjectRequest, 'ACL' | 'ContentType' | 'Metadata'> {
    const { object, acl } = this.#target
    const Metadata = this.#sha256 ? { sha256: this.#sha256 } : undefined
    return { ...object, ACL: acl, ContentType: CONTENT_TYPES[extname(this.#path)], Metadata }
  }

  /** If the disk has no room for a part, the upload starts now and goes without the hash. */
  async #add(part: Buffer): Promise<void> {
    if (this.#uploadId) return this.#send(part)
    try {
      this.#waitingFile ??= openNamelessFile()
      writeFileSync(this.#waitingFile, part)
      this.#waitingParts++
    } catch {
      await this.#sendWaiting()
      await this.#send(part)
    }
  }

  async #sendWaiting(): Promise<void> {
    for (let index = 0; index < this.#waitingParts; index++) {
      const part = Buffer.alloc(PART_BYTES)
      await this.#destination.attempt('write', this.#path, async () => {
        const count = readSync(this.#waitingFile as number, part, 0, PART_BYTES, index * PART_BYTES)
        if (count < PART_BYTES) throw new Error('its temporary file was cut short')
      })
      await this.#send(part)
    }
    this.#closeWaiting()
  }

  #closeWaiting(): void {
    if (this.#waitingFile !== undefined) closeSync(this.#waitingFile)
    this.#waitingFile = undefined
    this.#waitingParts = 0
  }

  #send(part: Buffer): Promise<void> {
    const { client, object } = this.#target
    return this.#destination.attempt('write', this.#path, async () => {
      this.#uploadId ??= (await client.send(new CreateMultipartUploadCommand(this.#newObject()))).UploadId
      const PartNumber = this.#parts.length + 1
      const upload = { ...object, ...checkedBody(part), UploadId: this.#uploadId, PartNumber }
      this.#parts.push({ PartNumber, ETag: (await client.send(new UploadPartCommand(upload))).ETag })
    })
  }
}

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
  readonly #store: S3Store
  readonly #client: S3Client
  readonly #bucket: string
  readonly #prefix: string
  readonly #acl: ObjectCannedACL | undefined

  private constructor(url: string, acl: string | undefined, store: S3Store) {
    super(url)
    this.#store = store
    this.#client = store.client
    const { bucket, key } = parseS3Url(url)
    const folder = key.replace(/\/+$/, '')
    if (folder && !isSafePath(folder)) throw new UsageError(`${url} has an empty or relative part in its prefix`)
    this.#bucket = bucket
    this.#prefix = folder && `${folder}/`
    this.#acl = cannedAcl(acl)
  }

  static async forReading(url: string): Promise<S3Destination> {
    return new S3Destination(url, undefined, await S3Store.connect())
  }

  static async open(url: string, acl: string | undefined): Promise<S3Destination> {
    const destination = new S3Destination(url, acl, await S3Store.connect())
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
    return (
      found && {
        path,
        bytes: found.ContentLength ?? 0,
        version: found.ETag ?? '',
        modifiedAt: found.LastModified?.getTime(),
        sha256: found.Metadata?.sha256,
      }
    )
  }

  async remove(path: string): Promise<void> {
    const request = new DeleteObjectCommand(this.#object(path))
    await this.attempt('remove', path, () => this.#client.send(request).catch(unlessMissing))
  }

  protected override explain(error: unknown): string {
    return this.#store.causeOf(error)
  }

  #object(path: string): S3Target['object'] {
    return { Bucket: this.#bucket, Key: this.#prefix + checkedPath(path) }
  }
}
