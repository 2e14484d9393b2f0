import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import pLimit from 'p-limit'

/** Like `Promise.all`, but a failure is thrown only once nothing is still running, so that cleaning up or trying again is safe. */
export async function allEnded<Result>(running: readonly Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(running)
  return Promise.all(running)
}

/** Maps with at most `limit` calls running. After a failure it starts no more. */
export async function mapAtOnce<Item, Result>(
  items: readonly Item[],
  limit: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  let hasFailed = false
  const inTurn = pLimit(limit)
  const attempt = async (item: Item): Promise<Result> => {
    try {
      return hasFailed ? (undefined as Result) : await work(item)
    } catch (error) {
      hasFailed = true
      throw error
    }
  }
  return allEnded(items.map((item) => inTurn(attempt, item)))
}

/** Its signal may have any number of listeners without a warning. */
export function newController(): AbortController {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  return controller
}

/** Waits, but no longer than until the signal aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return ms > 0 ? sleep(ms, undefined, { signal }).catch(() => {}) : Promise.resolve()
}

/** The pause after `failures` failures in a row. It doubles up to `mostMs`, less a random part that keeps clients out of step. */
export function backoffMs(failures: number, firstMs: number, mostMs: number): number {
  return Math.min(firstMs * 2 ** (failures - 1), mostMs) * (1 - Math.random() / 2)
}

/** Lets callers wait for a condition on something that says when it has changed. */
export class Notifier {
  readonly #waiting = new Set<() => void>()

  announce(): void {
    for (const check of this.#waiting) check()
  }

  /** Waits at most `ms`, and not past the signal's abort. */
  async atMost(ms: number, condition: () => boolean, signal: AbortSignal): Promise<void> {
    let isOver = false
    const timer = setTimeout(() => {
      isOver = true
      this.announce()
    }, ms)
    await this.until(() => isOver || condition(), signal).catch(() => {})
    clearTimeout(timer)
  }

  /** Rejects if the signal aborts first. */
  until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        try {
          signal.throwIfAborted()
          if (!condition()) return
          resolve()
        } catch (error) {
          reject(error)
        }
        this.#waiting.delete(check)
        signal.removeEventListener('abort', check)
      }
      this.#waiting.add(check)
      signal.addEventListener('abort', check)
      check()
    })
  }
}
