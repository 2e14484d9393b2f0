// What operators and instances tell one another while a service runs: acknowledgements, and each instance's problems.

import type { Loss } from '../../engine/mistakes.js'
import { type Acknowledged, isOpen, type Problem, type Problems, problemOfLoss } from '../../tasks/problems.js'
import { periodically } from './retry.js'

/** Small JSON records, each of a kind and with a name. They are files in an embedded state, and on Kafka in `<app>.catalog`. */
export interface ControlRecords {
  /** Those of one kind by name, as of the last `refresh` or `put`. */
  all<Value>(kind: string): ReadonlyMap<string, Value>
  /** Null removes the record. It is durable once this resolves. */
  put(kind: string, name: string, value: unknown): Promise<void>
  refresh(): Promise<void>
}

/** What a running instance last said of itself. */
interface InstanceReport {
  /** Milliseconds since 1970. */
  readonly at: number
  readonly problems: readonly Problem[]
}

/** The kind of record that holds what belongs to the state, and not to one start of it. */
export const SETTINGS = 'settings'
export const ACKNOWLEDGED = 'acknowledged'
const REPORT = 'report'
/** Problems that must be listed, and can be acknowledged, while no instance runs. Each is named by its kind. */
export const STANDING = 'standing'
const LOOK_EVERY_MS = 1000
/** A report is written again when it has changed and this long has passed, or else after `REPORT_EVERY_MS`. */
const REPORT_CHANGES_AFTER_MS = 5000
const REPORT_EVERY_MS = 60_000
/** An instance that has not reported for this long is taken for dead. */
const REPORT_LASTS_MS = 2.5 * REPORT_EVERY_MS

const nameOf = ({ kind, subject }: Pick<Problem, 'kind' | 'subject'>): string => `${kind} ${subject}`

export function acknowledgedIn(control: ControlRecords): Acknowledged {
  return (problem) => control.all<number>(ACKNOWLEDGED).get(nameOf(problem))
}

export function acknowledge(control: ControlRecords, problem: Problem): Promise<void> {
  return control.put(ACKNOWLEDGED, nameOf(problem), problem.count)
}

/** For a problem whose count may have fallen, under which an old acknowledgement would hide the next occurrence. */
export async function withdrawAcknowledgement(
  control: ControlRecords,
  problem: Pick<Problem, 'kind' | 'subject'>,
): Promise<void> {
  if (control.all(ACKNOWLEDGED).has(nameOf(problem))) await control.put(ACKNOWLEDGED, nameOf(problem), null)
}

/** The open problems of a whole application, for a program that is not one of its instances, with those that it has `found`. */
export function openProblems(
  control: ControlRecords,
  losses: readonly Loss[],
  found: readonly Problem[] = [],
): Problem[] {
  const live = [...control.all<InstanceReport>(REPORT).values()].filter(({ at }) => Date.now() - at < REPORT_LASTS_MS)
  const all = [
    ...control.all<Problem>(STANDING).values(),
    ...live.flatMap(({ problems }) => problems),
    ...losses.map(problemOfLoss),
    ...found,
  ]
  const distinct = new Map(
    all.map((problem) => [problem.count === undefined ? problem.message : nameOf(problem), problem]),
  )
  return [...distinct.values()].filter((problem) => isOpen(problem, acknowledgedIn(control)))
}

interface Watched {
  /** Names this instance among those of its application, also after a restart. */
  readonly name: string
  readonly control: ControlRecords
  readonly problems: Problems
  /** Those of all the application's tasks, as last committed. */
  losses(): readonly Loss[]
  /** Sets the problems that follow from the tasks' progress. */
  review?(): void
  /** Microseconds since 1970, where this host's clock may not be that of the reader. */
  now?(): number
}

/** Keeps an instance's problems in step with losses and acknowledgements, in its log, and where `pingmill status` finds them. */
export async function watchProblems(
  { name, control, problems, losses, review, now }: Watched,
  signal: AbortSignal,
): Promise<void> {
  let reported = { at: 0, text: '' }
  problems.acknowledged = acknowledgedIn(control)
  await periodically({ name: 'reporting problems', problems, signal }, LOOK_EVERY_MS, async () => {
    await control.refresh().finally(() => problems.set('losses', losses().map(problemOfLoss)))
    review?.()
    const report: InstanceReport = { at: now ? now() / 1000 : Date.now(), problems: problems.open }
    const text = JSON.stringify(report.problems)
    if (Math.abs(report.at - reported.at) < (text === reported.text ? REPORT_EVERY_MS : REPORT_CHANGES_AFTER_MS)) return
    // An instance with nothing to say writes nothing.
    if (report.problems.length > 0) await control.put(REPORT, name, report)
    else if (control.all(REPORT).has(name)) await control.put(REPORT, name, null)
    reported = { at: report.problems.length > 0 ? report.at : 0, text }
  })
  // If this fails, the report lapses by itself.
  if (control.all(REPORT).has(name)) await control.put(REPORT, name, null).catch(() => {})
}
