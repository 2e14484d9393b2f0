import { CommitTooLarge } from '../../kafka-client/producer.js'

/** Above any intake's own bound. */
const UNBOUNDED_FROM = 256 << 20

/** How much input a task takes into one commit, so that under a produce quota it ends within the transaction timeout. */
export class CommitSize {
  /** Of input. A commit takes at least one record. */
  mostBytes = Number.POSITIVE_INFINITY
  /** The input that the commit under way has taken. */
  takenBytes = 0

  get isBounded(): boolean {
    return Number.isFinite(this.mostBytes)
  }

  /** After a commit that a quota kept open for too long. */
  shrink(error: unknown): void {
    const sent = error instanceof CommitTooLarge ? error.sentBytes / error.bytes : 1
    this.mostBytes = Math.max((Math.min(this.takenBytes, this.mostBytes) * sent) / 2, 1)
  }

  /** After a commit that no broker throttled. */
  grow(): void {
    if (this.takenBytes < this.mostBytes) return
    this.mostBytes = this.takenBytes < UNBOUNDED_FROM ? 1.5 * this.takenBytes : Number.POSITIVE_INFINITY
  }
}
