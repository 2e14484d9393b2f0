import { createHash } from 'node:crypto'
import { extname } from 'node:path'
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  type ObjectCannedACL,
  PutObjectCommand,
  type S3Client,
  UploadPartCommand,
} from '@aws-sdk/client-s3'
import type { Destination, Draft } from './base-destination.js'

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

export interface S3Target {
  readonly client: S3Client
  readonly object: { readonly Bucket: string; readonly Key: string }
  readonly acl: ObjectCannedACL | undefined
}

/** With `ContentMD5` the store refuses bytes that changed on the way. */
function checkedBody(Body: Buffer): { Body: Buffer; ContentMD5: string } {
  return { Body, ContentMD5: createHash('md5').update(Body).digest('base64') }
}

/** A small file waits in memory for one PUT; a large one goes up in parts, unseen until they are joined. */
export class S3Draft implements Draft {
  readonly #destination: Destination
  readonly #path: string
  readonly #target: S3Target
  readonly #parts: CompletedPart[] = []
  #held: Uint8Array[] = []
  #heldBytes = 0
  #uploadId: string | undefined

  constructor(destination: Destination, path: string, target: S3Target) {
    this.#destination = destination
    this.#path = path
    this.#target = target
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.#held.push(bytes)
    this.#heldBytes += bytes.length
    if (this.#heldBytes < PART_BYTES) return
    let rest = Buffer.concat(this.#held)
    for (; rest.length >= PART_BYTES; rest = rest.subarray(PART_BYTES)) await this.#send(rest.subarray(0, PART_BYTES))
    this.#held = [rest]
    this.#heldBytes = rest.length
  }

  async finish(): Promise<void> {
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
        const Metadata = { sha256: createHash('sha256').update(bytes).digest('hex') }
        await client.send(new PutObjectCommand({ ...this.#newObject(), ...checkedBody(bytes), Metadata }))
      }
    })
  }

  async discard(): Promise<void> {
    const { client, object } = this.#target
    const UploadId = this.#uploadId
    this.#held = []
    this.#uploadId = undefined
    if (UploadId) await client.send(new AbortMultipartUploadCommand({ ...object, UploadId })).catch(() => {})
  }

  #newObject(): S3Target['object'] & { ACL: ObjectCannedACL | undefined; ContentType: string | undefined } {
    return { ...this.#target.object, ACL: this.#target.acl, ContentType: CONTENT_TYPES[extname(this.#path)] }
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
