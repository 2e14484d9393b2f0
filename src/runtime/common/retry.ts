import type { Problems } from '../../tasks/problems.js'
import { backoffMs, pause } from '../../util/concurrency.js'
import { causeOf } from '../../util/errors.js'

const FIRST_PAUSE_MS = 500
const LONGEST_PAUSE_MS = 8000

export interface RetryOptions {
  /** Names the work in the log, such as `committing`. */
  readonly name: string
  readonly problems: Problems
  readonly signal: AbortSignal
  /** Whether trying again may cure a failure. Any may be cured, unless this is given. */
  isRecoverable?(error: unknown): boolean
  /** For work that ends only by failing: it counts as working once an attempt has lasted this long. */
  readonly provenAfterMs?: number
}

/**
 * Repeats `work` until it succeeds, ever more slowly and with jitter. Meanwhile its failure is a problem.
 * Gives undefined if the signal aborts first.
 */
export async function retrying<Result>(
  options: RetryOptions,
  work: () => Promise<Result>,
): Promise<Result | undefined> {
  const { name, problems, signal, isRecoverable, provenAfterMs } = options
  let failures = 0
  const recover = (): void => {
    if (failures > 0) problems.tell('info', `${name} works again`)
    failures = 0
    problems.set(name, [])
  }
  while (!signal.aborted) {
    const proving = provenAfterMs === undefined ? undefined : setTimeout(recover, provenAfterMs)
    try {
      const result = await work().finally(() => clearTimeout(proving))
      recover()
      return result
    } catch (error) {
      if (signal.aborted) break
      if (isRecoverable && !isRecoverable(error)) {
        problems.set(name, [])
        throw error
      }
      problems.set(name, [{ kind: 'retrying', subject: name, message: `${causeOf(error)}; trying again` }])
      await pause(backoffMs(++failures, FIRST_PAUSE_MS, LONGEST_PAUSE_MS), signal)
    }
  }
  problems.set(name, [])
  return undefined
}

/** Does `work` again and again until the signal aborts. It gives true when more is waiting, and then there is no pause. */
export async function periodically(
  options: RetryOptions,
  pauseMs: number,
  work: () => Promise<unknown>,
): Promise<void> {
  while (!options.signal.aborted) {
    // Even the shortest pause lets other work have its turn.
    await pause((await retrying(options, work)) === true ? 1 : pauseMs, options.signal)
  }
}
