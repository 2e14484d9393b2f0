import { setTimeout as sleep } from 'node:timers/promises'
import type { ServiceEvents } from '../../../engine/service.js'
import { causeOf } from '../../../util/errors.js'

const FIRST_RETRY_MS = 500
const LONGEST_RETRY_MS = 30_000

export interface ChoreOptions {
  /** For the log, such as `committing`. */
  readonly name: string
  readonly pauseMs: number
  readonly log: ServiceEvents['log']
  /** True if more is waiting, so that there is no pause. */
  work(): Promise<unknown>
}

/** Work that is done again and again until it is stopped. A failure is logged once, and tried again ever more slowly. */
export class Chore {
  readonly #stopping = new AbortController()
  readonly #ended: Promise<void>
  #failure: string | undefined

  constructor(options: ChoreOptions) {
    this.#ended = this.#repeat(options)
  }

  /** Why the last try failed, if it did. */
  get failure(): string | undefined {
    return this.#failure
  }

  /** Lets the work in hand finish. */
  stop(): Promise<void> {
    this.#stopping.abort()
    return this.#ended
  }

  async #repeat({ name, pauseMs, log, work }: ChoreOptions): Promise<void> {
    const { signal } = this.#stopping
    for (let failures = 0; !signal.aborted; ) {
      let pause: number
      try {
        pause = (await work()) === true ? 0 : pauseMs
        if (failures > 0) log('info', `${name} works again`)
        this.#failure = undefined
        failures = 0
      } catch (error) {
        if (causeOf(error) !== this.#failure) log('error', causeOf(error), { retrying: name })
        this.#failure = causeOf(error)
        pause = Math.min(FIRST_RETRY_MS * 2 ** failures++, LONGEST_RETRY_MS)
      }
      await sleep(pause, undefined, { signal }).catch(() => {})
    }
  }
}
