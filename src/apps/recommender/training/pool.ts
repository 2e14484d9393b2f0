import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { PingmillError } from '../../../util/errors.js'
import { packageFile } from '../../../util/package-files.js'
import type { Factors } from '../als/fit.js'
import type { AlsSettings } from '../als/workspace.js'
import type { Population } from '../lists.js'
import type { Jobs } from './jobs.js'

export type Request = { readonly name: keyof Jobs; readonly args: unknown[] }
export type Reply = { readonly result: unknown } | { readonly refusal: string }

/** Threads that run `JOBS`, first come first served. */
export class Pool {
  readonly #workers: readonly Worker[]
  readonly #idle: Worker[]
  readonly #waiting: ((worker: Worker) => void)[] = []
  readonly #broken = new AbortController()

  private constructor(threads: number) {
    const start = (): Worker => new Worker(packageFile('dist/workers/recommender.cjs'), { execArgv: [] })
    this.#workers = Array.from({ length: threads }, () => start().on('error', (error) => this.#broken.abort(error)))
    this.#idle = [...this.#workers]
  }

  /** Stops the threads, even in the middle of a job, when `work` ends, a thread fails or `signal` aborts. */
  static async use<T>(threads: number, signal: AbortSignal | undefined, work: (pool: Pool) => Promise<T>): Promise<T> {
    signal?.throwIfAborted()
    const pool = new Pool(threads)
    const broken = pool.#broken
    const abort = (): void => broken.abort(signal?.reason)
    signal?.addEventListener('abort', abort)
    try {
      const failure = once(broken.signal, 'abort').then(() => Promise.reject(broken.signal.reason))
      return await Promise.race([failure, work(pool)])
    } finally {
      signal?.removeEventListener('abort', abort)
      await Promise.all(pool.#workers.map((worker) => worker.terminate()))
    }
  }

  async run<Name extends keyof Jobs>(name: Name, ...args: Parameters<Jobs[Name]>): Promise<ReturnType<Jobs[Name]>> {
    const worker = this.#idle.pop() ?? (await new Promise<Worker>((resolve) => this.#waiting.push(resolve)))
    worker.postMessage({ name, args } satisfies Request)
    const [reply] = (await once(worker, 'message')) as [Reply]
    const next = this.#waiting.shift()
    if (next) next(worker)
    else this.#idle.push(worker)
    if ('refusal' in reply) throw new PingmillError(reply.refusal)
    return reply.result as ReturnType<Jobs[Name]>
  }

  /** One fit, shared among all the threads. */
  async fitAls(population: Population, settings: AlsSettings): Promise<Factors> {
    const space = await this.run('createWorkspace', population, settings, this.#workers.length)
    await Promise.all(this.#workers.map((_, thread) => this.run('workOn', space, thread)))
    return this.run('factorsOf', space)
  }
}
