// The one way in which anything that is wrong shows: in the log, in the status, in a metric, and in a job's exit code.
import type { Loss, Mistakes } from '../engine/mistakes.js'
import { PingmillError } from '../util/errors.js'
import { describeMissing, describeMistyped, Findings, type Noticed } from './findings.js'

export type LogLevel = 'info' | 'warn' | 'error'
export type Log = (level: LogLevel, message: string, details?: Readonly<Record<string, unknown>>) => void

/** Each kind of problem, and whether it fails a job that meets it. docs/operations.md has the cure for each. */
export const PROBLEM_KINDS = {
  retrying: false,
  'topic-rebuilding': false,
  'topic-misconfigured': false,
  'ping-topic-remade': true,
  'output-failed': true,
  'file-kept': false,
  'sealed-files': false,
  'row-left-out': false,
  'pings-left-out': true,
  'spool-damaged': true,
  'input-expired': true,
  'input-truncated': true,
  'topic-damaged': true,
  'hanging-transaction': false,
  'upstream-transaction': false,
  stalled: false,
  throttled: false,
  'retention-shortened': false,
  'late-pings': false,
  'pings-ahead': false,
  'watermark-held': false,
  'clock-wrong': false,
  'clock-jumped': false,
  'no-pings': true,
  'wrong-type': false,
  'missing-field': false,
  'instances-differ': false,
  'rebuild-unfinished': true,
} as const satisfies Record<string, boolean>

export type ProblemKind = keyof typeof PROBLEM_KINDS

export interface Problem {
  readonly kind: ProblemKind
  /** What it is about, such as a topology or a partition. */
  readonly subject: string
  readonly message: string
  /** For one that does not mend by itself: a number that grows if it happens again. An operator acknowledges it up to there. */
  readonly count?: number
}

/** The count that has been acknowledged of a problem, if any. */
export type Acknowledged = (problem: Pick<Problem, 'kind' | 'subject'>) => number | undefined

const QUIET_MS = 30_000
const REMIND_AFTER_MS = 60_000
const MOST_DESCRIBED = 10
/** A service waits for so many pings before it calls a field missing. */
const PINGS_TO_FIND_A_FIELD = 1000

export function problemOfLoss({ kind, subject, count, message }: Loss): Problem {
  return { kind: kind as ProblemKind, subject, count, message: `${message} (${count} lost in all)` }
}

export function isOpen(problem: Problem, acknowledged: Acknowledged): boolean {
  return problem.count === undefined || problem.count > (acknowledged(problem) ?? Number.NEGATIVE_INFINITY)
}

/** All that is wrong in one process. A problem is listed, and logged once a minute, until it is mended or acknowledged. */
export class Problems {
  acknowledged: Acknowledged = () => undefined
  readonly findings = new Findings()
  readonly #log: Log
  readonly #bySource = new Map<string, readonly Problem[]>()
  readonly #loggedAt = new Map<string, number>()
  /** When each open problem, by kind and subject, was last logged. */
  #warnedAt = new Map<string, number>()
  readonly #warnedOnce = new Set<string>()
  /** The losses that this process has met itself. */
  readonly #met = { count: 0, described: [] as string[] }

  constructor(log: Log) {
    this.#log = log
  }

  get open(): Problem[] {
    const all = [...this.#bySource.values()].flat().filter((problem) => isOpen(problem, this.acknowledged))
    return [...new Map(all.map((problem) => [problem.message, problem])).values()]
  }

  /** Why this process, as a job, has failed. A loss from before its start is only a warning. */
  get errors(): string[] {
    const { count, described } = this.#met
    const standing = this.open.filter((problem) => PROBLEM_KINDS[problem.kind] && problem.count === undefined)
    const more = count > described.length ? [`${count} records were left out in all`] : []
    return [...described, ...more, ...standing.map(({ message }) => message)]
  }

  /** Replaces what is wrong with one part of the program. No problems means that it works. */
  set(source: string, problems: readonly Problem[]): void {
    if (problems.length > 0) this.#bySource.set(source, problems)
    else this.#bySource.delete(source)
    this.remind()
  }

  /** Takes what a commit left out. Its losses are listed once the runtime sets them from its tasks' checkpoints. */
  met({ losses, described, warnings, slips }: Mistakes): void {
    for (const { count } of losses) this.#met.count += count
    this.#met.described.push(...described.slice(0, MOST_DESCRIBED - this.#met.described.length))
    for (const message of described) this.tell('error', message)
    for (const slip of slips) this.warnOnce(slip)
    for (const [subject, message] of warnings) {
      if (!this.#bySource.has(`table ${subject}`))
        this.set(`table ${subject}`, [{ kind: 'row-left-out', subject, message }])
    }
  }

  /** Takes what the decoder noticed of some records. */
  saw(batches: readonly Noticed[]): void {
    for (const batch of batches) this.findings.add(batch)
    const { whyNoPings, mistypedLately, missing } = this.findings
    const problems = mistypedLately.map(
      (field): Problem => ({
        kind: 'wrong-type',
        subject: `${field.type} ${field.path}`,
        message: describeMistyped(field),
      }),
    )
    this.set('the input', whyNoPings ? [{ kind: 'no-pings', subject: 'the input', message: whyNoPings }] : problems)
    // A field may only be rare, so the count lets an operator acknowledge it for good.
    const ofFields = missing
      .filter(({ pings }) => pings >= PINGS_TO_FIND_A_FIELD)
      .map(
        (field): Problem => ({ kind: 'missing-field', subject: field.path, message: describeMissing(field), count: 1 }),
      )
    this.set('the fields', ofFields)
  }

  /** Logs each open problem that is new, or has not been logged for a minute. */
  remind(): void {
    const now = performance.now()
    const before = this.#warnedAt
    this.#warnedAt = new Map()
    for (const { kind, subject, message } of this.open) {
      const last = before.get(`${kind} ${subject}`) ?? Number.NEGATIVE_INFINITY
      const isDue = now - last >= REMIND_AFTER_MS
      this.#warnedAt.set(`${kind} ${subject}`, isDue ? now : last)
      if (isDue) this.tell('warn', message, { problem: kind })
    }
  }

  /** Logs a message, unless another task has just done so. */
  tell(level: LogLevel, message: string, details?: { readonly problem: ProblemKind }): void {
    const now = performance.now()
    for (const [told, at] of this.#loggedAt) {
      if (now - at < QUIET_MS) break
      this.#loggedAt.delete(told)
    }
    if (this.#loggedAt.has(message)) return
    this.#loggedAt.set(message, now)
    this.#log(level, message, details)
  }

  warnOnce(message: string): void {
    if (!this.#warnedOnce.has(message)) this.tell('warn', message)
    this.#warnedOnce.add(message)
  }

  throwIfFailed(): void {
    if (this.errors.length > 0) throw new PingmillError(this.errors.join('\npingmill: '))
  }
}
