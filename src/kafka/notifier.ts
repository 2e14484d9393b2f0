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
