import type { LimitFunction } from 'p-limit'
import type { DecodePool } from '../../../decode/decode-pool.js'
import type { Position } from '../../../kafka-client/partitions.js'
import type { Store } from '../../../state/store.js'
import type { Notifier } from '../../../util/concurrency.js'
import type { Application } from '../application.js'
import type { Mirror } from '../mirror/mirror.js'
import type { ProgressBoard } from '../progress-board.js'
import type { KafkaServiceOptions } from '../service-options.js'
import type { Supervisor } from '../supervisor.js'
import type { TableTopics } from '../table-topics.js'

/** What the tasks of one instance share. */
export interface Context {
  readonly options: KafkaServiceOptions
  readonly application: Application
  readonly board: ProgressBoard
  readonly mirror: Mirror
  readonly tableTopics: TableTopics
  readonly decodePool: DecodePool<Uint8Array>
  /** Folds share a thread. Taking turns, one runs while the last is sent, and fewer hold their output at once. */
  readonly inFoldTurn: LimitFunction
  readonly supervisor: Supervisor
  /** Told when the board, the mirror, the group or a task's report changes. */
  readonly notifier: Notifier
  /** With `--until-caught-up`, the ends that the ping topic had at the start. */
  readonly stopAt: readonly Position[] | undefined
  /** With `--until-caught-up`, where the run stands: the sink writes open windows once all else is `drained`. */
  readonly ending: { phase: 'reading' | 'drained' | 'written' }
}

/** What a task tells the rest of its instance. */
export interface TaskReport {
  /** It has taken over and restored, and has no sweep left to do. */
  settled: boolean
  restore?: { done: number; total: number } | undefined
  /** Open and restored. */
  store?: Store | undefined
}
