import type { Window } from '../../../api/period.js'
import { Deltas } from '../../../engine/deltas.js'
import { type GroupRecord, groupKeyOf, groupRow, valueCodec } from '../../../engine/records.js'
import { expireGroups, type RollUpOutput, rollUp } from '../../../engine/roll-up-task.js'
import type { KafkaRecord } from '../../../kafka-client/batch-reader.js'
import { causeOf } from '../../../util/errors.js'
import { fromStored } from '../../../util/exact-sum.js'
import { least, type Mark, marksOf, type TaskProgress } from '../progress.js'
import { Changelog, type Pending } from './changelog.js'
import { deltaBlockCodec } from './delta-blocks.js'
import { Input, type Intake } from './input.js'
import type { Lease } from './lease.js'

const COMMIT_BYTES = 16 << 20

/** One commit's deltas, combined as they come. */
class DeltaIntake implements Intake {
  readonly lingerMs = 10_000
  readonly deltas = new Deltas()
  readonly frontiers = new Map<string, Window>()
  readonly marks: Mark[]
  sealedThrough: number
  #bytes = 0

  constructor({ inputs, sealedThrough }: TaskProgress, folds: number) {
    this.marks = marksOf(inputs, folds)
    this.sealedThrough = sealedThrough
  }

  get isFull(): boolean {
    return this.#bytes >= COMMIT_BYTES
  }

  get expectsMore(): boolean {
    return this.marks.some(({ behind }) => behind)
  }

  take(records: readonly KafkaRecord[]): void {
    for (const { value } of records) {
      const { source, mark, sealedThrough, frontiers, deltas } = deltaBlockCodec.decode(value as Buffer)
      for (const { group, sums } of deltas) this.deltas.add(group, fromStored(sums))
      for (const { topology, window } of frontiers) {
        this.frontiers.set(topology, Math.max(window, this.frontiers.get(topology) ?? window))
      }
      this.sealedThrough = Math.max(this.sealedThrough, sealedThrough)
      if (mark) this.marks[source] = mark
      this.#bytes += (value as Buffer).length
    }
  }
}

function outputTo(pending: Pending, { context, task }: Lease): RollUpOutput {
  const encode = ({ table, window, columns, sums }: GroupRecord): Buffer | null => {
    try {
      return sums && valueCodec(table).encode(groupRow(table, window, columns, sums).value)
    } catch (error) {
      const cause = causeOf(error).split('\n')[0].slice(0, 200)
      context.supervisor.tell('error', `a row of ${table.name} is left out, since its value failed: ${cause}`)
      return null
    }
  }
  return {
    changes: pending,
    publish(record): void {
      const { table, window, columns } = record
      pending.send(
        context.tableTopics.record(table, task.partition, window, groupKeyOf(table, columns), encode(record)),
      )
    },
  }
}

async function rollUpForEver(lease: Lease, changelog: Changelog): Promise<never> {
  const { application, options } = lease.context
  const input = await Input.open(lease, application.names.deltas)

  const add = async (intake: DeltaIntake, pending: Pending): Promise<Partial<TaskProgress>> => {
    await rollUp(changelog.store, options.topologies, intake, outputTo(pending, lease))
    const { marks: inputs, sealedThrough } = intake
    const [watermark, lateBefore] = [least(inputs, 'watermark'), least(inputs, 'lateBefore')]
    return { mark: lease.nextMark({ offset: input.offset, watermark, lateBefore }), inputs, sealedThrough }
  }
  const expire = async (pending: Pending): Promise<Partial<TaskProgress>> => {
    const { sealedThrough } = lease.progress
    const isDone = await expireGroups(changelog.store, options.topologies, sealedThrough, outputTo(pending, lease))
    return isDone ? { sweptThrough: sealedThrough } : {}
  }
  const isSwept = (): boolean => lease.progress.sweptThrough === lease.progress.sealedThrough

  for (;;) {
    const intake = new DeltaIntake(lease.progress, application.partitions)
    await input.gather(intake)
    if (input.offset > lease.progress.mark.offset) await changelog.commit((pending) => add(intake, pending))
    if (!isSwept()) await changelog.commit(expire)
    lease.settle(isSwept())
  }
}

/** From a partition of `<app>.deltas` to the sums of groups and the group tables. */
export function runRollUp(lease: Lease): Promise<never> {
  const { rollUpChangelog } = lease.context.application.names
  return Changelog.use(lease, rollUpChangelog, (changelog) => rollUpForEver(lease, changelog))
}
