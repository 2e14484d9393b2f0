import { Mistakes } from '../engine/mistakes.js'
import { PingmillError } from '../util/errors.js'

export type LogLevel = 'info' | 'warn' | 'error'
export type Log = (level: LogLevel, message: string, details?: object) => void

const REPEAT_AFTER_MS = 30_000

/** All that is wrong in a job or a service just now. A problem is logged when it appears, and listed until it is gone. */
export class Problems {
  readonly #log: Log
  readonly #mistakes = new Mistakes()
  readonly #bySource = new Map<string, { readonly level: LogLevel; readonly messages: readonly string[] }>()
  readonly #loggedAt = new Map<string, number>()

  constructor(log: Log) {
    this.#log = log
  }

  /** A line for each. */
  get lines(): string[] {
    return [...new Set([...this.#bySource.values()].flatMap(({ messages }) => messages))]
  }

  /** Those that leave a table or a file incomplete, and so fail a job. */
  get errors(): string[] {
    const errors = [...this.#bySource.values()].flatMap(({ level, messages }) => (level === 'error' ? messages : []))
    return [...new Set([...this.#mistakes.errors, ...errors])]
  }

  /** Replaces what is wrong with one part of the program. No messages means that it works. */
  set(source: string, level: LogLevel, messages: readonly string[]): void {
    const known = this.#bySource.get(source)?.messages ?? []
    for (const message of messages) if (!known.includes(message)) this.tell(level, message)
    if (messages.length > 0) this.#bySource.set(source, { level, messages })
    else this.#bySource.delete(source)
  }

  /** Takes the mistakes of a commit. */
  met(mistakes: Mistakes): void {
    this.#mistakes.add(mistakes)
    for (const { message } of mistakes.described) this.tell('error', message)
    for (const { topology, message } of this.#mistakes.described.toReversed())
      this.#bySource.set(`topology ${topology}`, { level: 'error', messages: [message] })
    for (const [table, message] of this.#mistakes.warnings) this.set(`table ${table}`, 'warn', [message])
  }

  /** Logs a message, unless another task has just done so. */
  tell(level: LogLevel, message: string): void {
    const now = performance.now()
    for (const [told, at] of this.#loggedAt) {
      if (now - at < REPEAT_AFTER_MS) break
      this.#loggedAt.delete(told)
    }
    if (this.#loggedAt.has(message)) return
    this.#loggedAt.set(message, now)
    this.#log(level, message)
  }

  throwIfFailed(): void {
    if (this.errors.length > 0) throw new PingmillError(this.errors.join('\npingmill: '))
  }
}
