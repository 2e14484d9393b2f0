import { readFileSync } from 'node:fs'
import type { FastifyInstance } from 'fastify'
import { isoTime } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import { countsOf } from '../../engine/counts.js'
import { lostByKind } from '../../engine/mistakes.js'
import type { Service } from '../../runtime/common/service.js'
import { packageFile } from '../../util/files.js'
import type { OpenWindow, Status } from '../dashboard/shapes.js'
import { describeLetter } from './letter-preview.js'
import type { Metrics } from './metrics.js'
import type { RefusedUploads } from './refused-uploads.js'
import { isClosed } from './table-query.js'

const MOST_OPEN_WINDOWS = 100

/** The open windows, in the order that they close. */
async function openWindows(
  { tables }: Service,
  topologies: readonly Topology[],
  watermark: number | null,
): Promise<OpenWindow[]> {
  const open: { topology: string; window: string; closes: number }[] = []
  for (const topology of topologies) {
    const { name, period } = topology
    for (const window of (await tables.windows(topology)).keys()) {
      if (isClosed(period, window, watermark)) continue
      open.push({ topology: name, window: period.nameOf(window), closes: period.closeOf(window) })
    }
  }
  return open
    .sort((a, b) => a.closes - b.closes)
    .slice(0, MOST_OPEN_WINDOWS)
    .map(({ closes, ...window }) => ({ ...window, closesAt: isoTime(closes) }))
}

/** The health routes are open to all, so they tell nothing of the data. */
export function addHealthRoutes(app: FastifyInstance, service: Service): void {
  const { name, version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8'))
  app.get('/__version__', () => ({ name, version }))
  app.get('/__lbheartbeat__', () => ({ alive: true }))
  app.get('/__heartbeat__', async (_request, reply) => {
    const { ready } = await service.status()
    return reply.code(ready ? 200 : 503).send({ ready })
  })
}

export function addStatusRoutes(
  app: FastifyInstance,
  service: Service,
  topologies: readonly Topology[],
  metrics: Metrics,
  refusals: RefusedUploads,
): void {
  app.get('/api/status', async (): Promise<Status> => {
    const { tally, watermark, problems, losses, ignoredBy = {}, ...rest } = await service.status()
    return {
      ...countsOf(tally),
      rejectedBy: tally.rejected,
      ignoredBy,
      watermark: watermark === null ? null : isoTime(watermark),
      ...rest,
      problems: problems.map(({ message }) => message),
      problemKinds: [...new Set(problems.map(({ kind }) => kind))],
      lostBy: lostByKind(losses),
      refusedUploads: refusals.counts,
      openWindows: await openWindows(service, topologies, watermark),
    }
  })
  app.get('/api/dead-letters', async () => ({ deadLetters: (await service.recentDeadLetters()).map(describeLetter) }))
  app.get('/metrics', async (_request, reply) =>
    reply.type(metrics.contentType).send(await metrics.text(await service.status())),
  )
}
