import { createRequire } from 'node:module'
import type { SingleBar } from 'cli-progress'
import { exitOnSignals } from './signals.js'
import { printable } from './terminal.js'

const MEGABYTE = 1e6

/** Progress and notices on standard error. The bar is drawn only on a terminal. */
export class ProgressBar {
  #bar: SingleBar | undefined
  #unit = ''

  /** `total` is 0 if it is not known. */
  show(bytesRead: number, total: number): void {
    this.showCount(Math.ceil(bytesRead / MEGABYTE), Math.ceil(total / MEGABYTE), 'MB')
  }

  showFolded(done: number, total: number): void {
    this.showCount(done, total, 'pings folded')
  }

  showCount(done: number, total: number, unit: string): void {
    if (!process.stderr.isTTY) return
    if (unit !== this.#unit) this.clear()
    this.#unit = unit
    if (!this.#bar) {
      const { SingleBar, Presets }: typeof import('cli-progress') = createRequire(import.meta.url)('cli-progress')
      const amount = total > 0 ? '{bar} {percentage}% | {value} of {total}' : '{value}'
      const format = `${amount} ${unit} | {duration_formatted}`
      this.#bar = new SingleBar({ format, clearOnComplete: true, linewrap: true, barsize: 30 }, Presets.shades_classic)
      this.#bar.start(total, done)
    }
    this.#bar.update(done)
  }

  say(notice: string): void {
    if (this.#bar) process.stderr.write('\r\u001b[K')
    console.error(printable(notice))
  }

  clear(): void {
    this.#bar?.stop()
    this.#bar = undefined
  }
}

/** Runs work that a signal may end at any moment, and clears its bar afterwards. */
export function withProgressBar<Result>(work: (bar: ProgressBar) => Promise<Result>): Promise<Result> {
  exitOnSignals()
  const bar = new ProgressBar()
  return work(bar).finally(() => bar.clear())
}
