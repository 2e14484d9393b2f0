import type { DecodePool } from '../../decode/decode-pool.js'
import type { Position } from '../../kafka-client/partitions.js'
import type { TaskContext } from '../../tasks/task.js'
import type { Notifier } from '../../util/concurrency.js'
import type { ControlRecords } from '../common/control.js'
import type { Retention } from '../common/retention.js'
import type { Application, KafkaServiceOptions } from './application.js'
import type { BrokerClock } from './broker-clock.js'
import type { Mirror } from './mirror.js'
import type { ProgressBoard } from './progress.js'
import type { Supervisor } from './supervisor.js'
import type { TableTopics } from './table-topics.js'
import type { TopicWatch } from './upkeep/topic-watch.js'

/** What the tasks of one instance share. */
export interface Instance extends TaskContext {
  /** Among the instances of its application. */
  readonly name: string
  readonly options: KafkaServiceOptions
  readonly application: Application
  readonly board: ProgressBoard
  readonly control: ControlRecords
  readonly retention: Retention
  readonly history: Retention
  readonly clock: BrokerClock
  readonly mirror: Mirror
  readonly topics: TopicWatch
  readonly tableTopics: TableTopics
  readonly decodePool: DecodePool<Uint8Array>
  readonly supervisor: Supervisor
  /** Told when the board, the mirror, the group or a task's state changes. */
  readonly notifier: Notifier
  /** With `--until-caught-up`, the ends that the ping topic had at the start. */
  readonly stopAt: readonly Position[] | undefined
  /** With `--until-caught-up`, where the run stands: the sink writes open windows once all else is `drained`. */
  readonly ending: { phase: 'reading' | 'drained' | 'written' }
}
