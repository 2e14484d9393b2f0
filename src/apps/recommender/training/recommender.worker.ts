import { parentPort } from 'node:worker_threads'
import { PingmillError } from '../../../util/errors.js'
import { JOBS } from './jobs.js'
import type { Reply, Request } from './pool.js'

function answer({ name, args }: Request): Reply {
  try {
    return { result: (JOBS[name] as (...args: unknown[]) => unknown)(...args) }
  } catch (error) {
    // An error loses its class on the way to another thread.
    if (error instanceof PingmillError) return { refusal: error.message }
    throw error
  }
}

parentPort?.on('message', (request: Request) => parentPort?.postMessage(answer(request)))
