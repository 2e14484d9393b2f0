import { createRequire } from 'node:module'
import type { SingleBar } from 'cli-progress'
import { printable } from './job-summary.js'

const MEGABYTE = 1e6

/** Progress and notices on standard error. The bar is drawn only on a terminal. */
export class ProgressBar {
  #bar: SingleBar | undefined

  /** `total` is 0 if it is not known. */
  show(bytesRead: number, total: number): void {
    if (!process.stderr.isTTY) return
    const [read, all] = [bytesRead, total].map((bytes) => Math.ceil(bytes / MEGABYTE))
    if (!this.#bar) {
      const { SingleBar, Presets }: typeof import('cli-progress') = createRequire(import.meta.url)('cli-progress')
      const format =
        total > 0
          ? '{bar} {percentage}% | {value} of {total} MB | {duration_formatted}'
          : '{value} MB | {duration_formatted}'
      this.#bar = new SingleBar({ format, clearOnComplete: true, linewrap: true, barsize: 30 }, Presets.shades_classic)
      this.#bar.start(all, read)
    }
    this.#bar.update(read)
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
