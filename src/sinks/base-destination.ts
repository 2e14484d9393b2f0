import type { Readable } from 'node:stream'
import { causeOf, PingmillError } from '../util/errors.js'

export type Content = string | Uint8Array | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>

export interface StoredFile {
  /** Relative to the destination, with `/` between its parts. */
  readonly path: string
  readonly bytes: number
  /** Changes whenever the content may have. */
  readonly version: string
  /** Milliseconds since 1970, by the destination's clock. */
  readonly modifiedAt?: number
  /** Given where the destination knows it without reading the file. */
  readonly sha256?: string
}

/** A file being written, which no reader sees until its destination publishes it. One call at a time. */
export interface Draft {
  /** May keep `bytes`, which must not change afterwards. */
  write(bytes: Uint8Array): Promise<void>
  /** Ends the writing, and does all of the slow work that can be done unseen. */
  finish(): Promise<void>
  /** Leaves nothing behind. It never fails, and does nothing to a published file. */
  discard(): Promise<void>
}

/** The destination itself failed, as opposed to what was being written to it. */
export class DestinationError extends PingmillError {
  override name = 'DestinationError'
}

/** A folder or an S3 prefix, in which a file appears whole or not at all. */
export abstract class Destination<OwnDraft extends Draft = Draft> {
  /** As the user gave it. */
  readonly name: string
  /** Whether a question costs next to nothing. */
  readonly isLocal: boolean = false

  constructor(name: string) {
    this.name = name
  }

  abstract draft(path: string): OwnDraft
  /** Puts finished drafts in place, durably. */
  abstract publish(drafts: readonly OwnDraft[]): Promise<void>
  /** Undefined if there is no such file. */
  abstract read(path: string): Promise<Readable | undefined>
  abstract stat(path: string): Promise<StoredFile | undefined>
  /** A file that is not there counts as removed. */
  abstract remove(path: string): Promise<void>

  async put(path: string, content: Content): Promise<void> {
    const draft = this.draft(path)
    const chunks = typeof content === 'string' || content instanceof Uint8Array ? [content] : content
    try {
      for await (const chunk of chunks) await draft.write(typeof chunk === 'string' ? Buffer.from(chunk) : chunk)
      await draft.finish()
      await this.publish([draft])
    } finally {
      await draft.discard()
    }
  }

  /** A small file, whole. */
  async readBytes(path: string): Promise<Buffer | undefined> {
    const stream = await this.read(path)
    return stream && this.attempt('read', path, async () => Buffer.concat(await stream.toArray()))
  }

  /** Runs `work`, and explains its failure in one line. */
  async attempt<Result>(action: string, path: string, work: () => Promise<Result>): Promise<Result> {
    try {
      return await work()
    } catch (cause) {
      const where = path ? `${this.name.replace(/\/+$/, '')}/${path}` : this.name
      throw new DestinationError(`cannot ${action} ${where}: ${this.explain(cause)}`, { cause })
    }
  }

  protected explain(error: unknown): string {
    return causeOf(error)
  }
}
