import { WorkerPool } from '../../../util/worker-pool.js'
import type { Factors } from '../als/fit.js'
import type { AlsSettings } from '../als/workspace.js'
import type { Population } from '../lists.js'
import type { Jobs } from './jobs.js'

/** The threads of one training. */
export class Pool extends WorkerPool<Jobs> {
  /** Stops the threads, even in the middle of a job, when `work` ends or `signal` aborts. */
  static async use<T>(threads: number, signal: AbortSignal | undefined, work: (pool: Pool) => Promise<T>): Promise<T> {
    signal?.throwIfAborted()
    const pool = new Pool('recommender', { threads }).start()
    const abort = (): void => void pool.close(signal?.reason)
    signal?.addEventListener('abort', abort)
    try {
      return await work(pool)
    } finally {
      signal?.removeEventListener('abort', abort)
      await pool.close()
    }
  }

  /** One fit, shared among all the threads. */
  async fitAls(population: Population, settings: AlsSettings): Promise<Factors> {
    const space = await this.run('createWorkspace', population, settings, this.size)
    await Promise.all(Array.from({ length: this.size }, (_, thread) => this.run('workOn', space, thread)))
    return this.run('factorsOf', space)
  }
}
