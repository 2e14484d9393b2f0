import type { Loss } from '../../engine/mistakes.js'
import { CommitSize } from './commit-size.js'

/** What outlasts a task's leases on one instance, so that the next does not fail as the last did. */
export class TaskMemory {
  readonly commitSize = new CommitSize()
  /** No commit begins before this reading of `performance.now()`, since new connections must not dodge a quota. */
  throttledUntil = 0
  /** The offsets in its input of blocks whose commit came twice. */
  readonly refused = new Set<number>()
  /** Damage that a failed commit has shown, and that the next lease stops for. */
  damage: string | undefined
  /** Damage that has been acknowledged, until a commit records it. */
  loss: Loss | undefined
  /** Grows whenever the task gets anywhere. */
  steps = 0
}
