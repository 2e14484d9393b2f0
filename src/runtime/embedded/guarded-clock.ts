// Without Kafka there is no second clock to ask, so a jump beyond the retention waits for the operator.
// Times are microseconds since 1970.

import { MICROS_PER_DAY } from '../../api/time.js'
import { isOpen, type Problem, type Problems } from '../../tasks/problems.js'
import { timeInWords } from '../../tasks/time-problems.js'
import { type ControlRecords, STANDING } from '../common/control.js'

const ABOUT = { kind: 'clock-jumped', subject: 'the clock' } as const

/** A problem, with the time that the clock jumped to. */
type Jump = Problem & { readonly to: number }

interface GuardOptions {
  readonly control: ControlRecords
  readonly problems: Problems
  readonly retention: { readonly days: number }
  /** This machine's clock. */
  now(): number
  /** Is told of an acknowledged jump back, before the clock follows it. */
  rewind(to: number): Promise<void>
}

export class GuardedClock {
  readonly #options: GuardOptions
  /** The last reading that was believed, and the `performance.now()` of it. */
  #trusted: { readonly time: number; readonly at: number }
  #isTrustedSinceStart = false

  /** `lastSeen` is the time that the state's last service believed. */
  constructor(lastSeen: number, options: GuardOptions) {
    this.#options = options
    this.#trusted = { time: lastSeen, at: performance.now() }
  }

  get hasJumped(): boolean {
    const { host, expected } = this.#read()
    return host !== expected
  }

  /** The likelier time, during a jump: a service may well have been stopped for months, but months do not pass while it runs. */
  now(): number {
    const { host, expected } = this.#read()
    return this.#isTrustedSinceStart ? expected : Math.max(host, expected)
  }

  /** Shows a jump as a problem, and follows it once it is acknowledged. */
  async review(): Promise<void> {
    const { control, problems, rewind } = this.#options
    const { host, expected } = this.#read()
    let jump = control.all<Jump>(STANDING).get(ABOUT.kind)
    if (host !== expected) {
      if (!jump || this.#isFar(host, jump.to)) {
        jump = this.#jumpOf(expected, host)
        await control.put(STANDING, ABOUT.kind, jump)
      }
      if (isOpen(jump, problems.acknowledged)) return problems.set(ABOUT.subject, [jump])
      if (host < expected) await rewind(host)
      this.#trust(host)
    }
    problems.set(ABOUT.subject, [])
    if (jump) await control.put(STANDING, ABOUT.kind, null)
  }

  /** The two are equal unless the clock has jumped. */
  #read(): { host: number; expected: number } {
    const host = this.#options.now()
    const expected = this.#trusted.time + Math.round((performance.now() - this.#trusted.at) * 1000)
    if (this.#isFar(host, expected)) return { host, expected }
    this.#trust(host)
    return { host, expected: host }
  }

  #trust(time: number): void {
    this.#trusted = { time, at: performance.now() }
    this.#isTrustedSinceStart = true
  }

  #isFar(a: number, b: number): boolean {
    return Math.abs(a - b) > Math.max(this.#options.retention.days, 1) * MICROS_PER_DAY
  }

  #jumpOf(from: number, to: number): Jump {
    const message = `the clock has gone from ${timeInWords(from)} to ${timeInWords(to)}, which is more than --retention, so no window closes and nothing expires; set the clock right, or if it is right run "pingmill acknowledge clock-jumped"`
    return { ...ABOUT, count: (this.#options.problems.acknowledged(ABOUT) ?? 0) + 1, message, to }
  }
}
