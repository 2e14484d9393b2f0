import type { FastifyInstance } from 'fastify'
import { cohortsOf } from '../dashboard/cohorts.js'
import type { Digest } from '../dashboard/digest.js'
import { dashboardPage } from '../dashboard/page.js'
import { DIMENSIONS } from '../dashboard/shapes.js'
import { parametersOf, refuseUnknown, sendPage } from './requests.js'

/** Making a digest may take one part in this many of the service's time. */
const REST_FACTOR = 10
const LEAST_REST_MS = 250
/** A digest that takes longer than this is made in the background, while readers get the last one. */
const QUICK_MS = 300

/** Makes a digest on demand, but so seldom that any number of open dashboards cannot slow the pings. */
function throttled(make: () => Promise<Digest>): () => Promise<Digest> {
  let last: { readonly digest: Digest; readonly tookMs: number; readonly at: number } | undefined
  let making: Promise<Digest> | undefined
  const timed = async (): Promise<Digest> => {
    const began = performance.now()
    const digest = await make()
    last = { digest, tookMs: performance.now() - began, at: performance.now() }
    return digest
  }
  return async () => {
    if (last && performance.now() - last.at < Math.max(LEAST_REST_MS, REST_FACTOR * last.tookMs)) return last.digest
    making ??= timed().finally(() => (making = undefined))
    if (!last || last.tookMs < QUICK_MS) return making
    // The next reader then waits for a new one, and is told why it failed.
    making.catch(() => (last = undefined))
    return last.digest
  }
}

export function addDashboardRoutes(app: FastifyInstance, makeDigest: () => Promise<Digest>): void {
  const page = dashboardPage()
  const digest = throttled(makeDigest)
  app.get('/', (_request, reply) => sendPage(reply, page))
  app.get('/api/views/overview', async () => (await digest()).overview)
  app.get('/api/views/cohorts', async (request) => {
    const parameters = parametersOf(request)
    refuseUnknown(parameters, DIMENSIONS)
    return cohortsOf((await digest()).weeks, Object.fromEntries(parameters))
  })
}
