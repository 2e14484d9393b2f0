import { nameOf, type TopicPartition } from '../../../kafka-client/partitions.js'
import type { Lease } from '../lease.js'
import { type Mark, type Stage, taskName } from '../progress.js'
import { Restart } from '../supervisor.js'

interface Source {
  /** The number of its last commit. */
  commits: number
  /** The offsets of that commit's blocks, if this lease has read them. */
  last: readonly number[]
  /** Those of the blocks that have come since. */
  open: number[]
}

type Owner = Pick<Lease, 'progress' | 'memory' | 'stopForDamage'>

/** Lets each commit of the stage before in once, and in order, whatever the brokers have done to the topic. */
export class CommitOrder {
  readonly #lease: Owner
  readonly #at: TopicPartition
  readonly #stage: Stage
  readonly #sources: Source[] = []

  /** `stage` is the one that writes the blocks. */
  constructor(lease: Owner, at: TopicPartition, stage: Stage) {
    this.#lease = lease
    this.#at = at
    this.#stage = stage
  }

  /** Whether the block counts. A commit's last block has its mark. Throws `Restart` if blocks that it let in must not count. */
  async admits(offset: number, { source, mark }: { source: number; mark: Mark | null }): Promise<boolean> {
    const { progress, memory } = this.#lease
    if (memory.refused.has(offset)) return false
    this.#sources[source] ??= { commits: progress.inputs[source]?.commits ?? 0, last: [], open: [] }
    const { commits, last, open } = this.#sources[source]
    open.push(offset)
    if (!mark) return true

    const [topic, writer] = [nameOf(this.#at), taskName({ stage: this.#stage, partition: source })]
    if (mark.commits <= commits) {
      const twice = `${topic} holds commit ${mark.commits} of ${writer} twice`
      // The later is the one that its task went on from, so it takes the place of an earlier that has not been counted yet.
      const isBegun = progress.folded.some((part) => last.includes(part.offset))
      const isReplaceable = mark.commits === commits && last[0] >= progress.mark.offset && !isBegun
      if (!isReplaceable) await this.#lease.stopForDamage(`${twice}, and the first has been counted`)
      for (const refused of isReplaceable ? last : open) memory.refused.add(refused)
      throw new Restart(`${twice}, and only one will count`)
    }
    if (mark.commits > commits + 1) {
      await this.#lease.stopForDamage(`${topic} lacks the commits of ${writer} between ${commits} and ${mark.commits}`)
    }
    this.#sources[source] = { commits: mark.commits, last: open, open: [] }
    return true
  }
}
