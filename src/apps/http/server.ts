import { createServer, type RequestListener, type Server } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import Fastify, { type FastifyError } from 'fastify'
import type { Topology } from '../../api/topology.js'
import { LONGEST_ID } from '../../decode/envelope.js'
import type { Service, ServiceEvents } from '../../runtime/common/service.js'
import type { Destination } from '../../sinks/destination.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { restrictAccess } from './access.js'
import { Collector, isUpload } from './collector.js'
import { addDashboardRoutes } from './dashboard-routes.js'
import { addFileRoutes } from './file-routes.js'
import type { LiveModel } from './live-model.js'
import type { Metrics } from './metrics.js'
import { addQueryRoutes } from './query-routes.js'
import { addRecommendRoute } from './recommend-route.js'
import { type RefusedUpload, RefusedUploads } from './refused-uploads.js'
import { HttpError } from './requests.js'
import { addHealthRoutes, addStatusRoutes } from './status-routes.js'

const MOST_CONNECTIONS = 10_000
/** Connections wait here while a commit has the thread. */
const BACKLOG = 4096
/** Longer than proxies keep an idle connection, so that they never reuse one that is being closed. */
const KEEP_ALIVE_MS = 75_000
const CLOSE_PATIENCE_MS = 2000

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
}

export interface ServerOptions {
  readonly host: string
  readonly port: number
  readonly token?: string
  readonly countryHeader?: string
  readonly maxBodySize: number
  /** In seconds. */
  readonly uploadTimeout: number
}

export interface ServerParts {
  readonly service: Service
  readonly topologies: readonly Topology[]
  /** Where files are served from. */
  readonly destination: Destination | undefined
  readonly model: LiveModel
  readonly metrics: Metrics
  readonly log: ServiceEvents['log']
}

export interface RunningServer {
  readonly url: string
  /** Takes no more connections, and gives the requests in hand a moment to finish. */
  close(): Promise<void>
}

/** Uploads go straight to the collector, and all else to `route`. */
function httpServer(
  collector: Collector,
  { uploadTimeout, token }: ServerOptions,
  route: Parameters<typeof createServer>[1],
): Server {
  const timeout = Math.ceil(uploadTimeout * 1000)
  const limits = { requestTimeout: timeout, headersTimeout: timeout, connectionsCheckingInterval: 1000 }
  const hasSignIn = token !== undefined
  const take: RequestListener = (request, response) =>
    isUpload(request, hasSignIn) ? collector.take(request, response) : route?.(request, response)
  // Node itself would refuse a request without a Host or with an unknown Expect, and tell no one.
  const server = createServer({ ...limits, keepAliveTimeout: KEEP_ALIVE_MS, requireHostHeader: false }, take)
  server.on('checkExpectation', take)
  server.on('checkContinue', (request, response) => {
    if (isUpload(request, hasSignIn)) return collector.take(request, response, true)
    response.writeContinue()
    route?.(request, response)
  })
  server.maxConnections = MOST_CONNECTIONS
  return server
}

export async function startServer(parts: ServerParts, options: ServerOptions): Promise<RunningServer> {
  const { service, topologies, metrics, log } = parts
  const refusals = new RefusedUploads(log)
  const refused = (upload: RefusedUpload): void => {
    metrics.uploadAnswered(upload.status)
    refusals.add(upload)
  }
  const collector = new Collector({
    maxBodyBytes: options.maxBodySize,
    countryHeader: options.countryHeader,
    submit: (upload) => service.submit(upload),
    now: () => service.now(),
    stored: () => metrics.uploadAnswered(200),
    refused,
  })
  const app = Fastify({
    serverFactory: (route) => httpServer(collector, options, route),
    bodyLimit: 4096,
    routerOptions: { maxParamLength: 9 * LONGEST_ID },
    clientErrorHandler: (error: Error, socket: Socket) => collector.hangUp(error, socket),
  })
  app.addHook('onRequest', async (_request, reply) => void reply.headers(HEADERS))
  app.setNotFoundHandler((_request, reply) => reply.code(404).send({ error: 'there is no such route' }))
  app.setErrorHandler((error: FastifyError, request, reply) => {
    const status = error.statusCode ?? (error instanceof PingmillError ? 503 : 500)
    if (status === 500) log('error', `${request.routeOptions.url} failed`, { err: error })
    return reply.code(status).send({ error: error.message, ...(error instanceof HttpError && error.details) })
  })

  addHealthRoutes(app, service)
  await app.register(async (guarded) => {
    restrictAccess(guarded, options.token)
    addStatusRoutes(guarded, service, topologies, metrics, refusals)
    addQueryRoutes(guarded, service, topologies)
    addRecommendRoute(guarded, service, parts.model)
    addFileRoutes(guarded, parts.destination)
    addDashboardRoutes(guarded, service, topologies)
  })
  await app.ready()

  const { server } = app
  const host = options.host.includes(':') ? `[${options.host}]` : options.host
  await new Promise<void>((resolve, reject) =>
    server.once('error', reject).listen(options.port, options.host, BACKLOG, resolve),
  ).catch((cause) => {
    throw new PingmillError(
      `cannot listen on ${host}:${options.port}: ${causeOf(cause)}; give another --host or --port`,
    )
  })
  server.on('error', (error) => log('warn', `cannot take a connection: ${causeOf(error)}`))
  server.on('drop', () => refused({ status: 503, cause: `${MOST_CONNECTIONS} connections are open already` }))
  return {
    url: `http://${host}:${(server.address() as AddressInfo).port}`,
    async close(): Promise<void> {
      const sweeper = setInterval(() => server.closeIdleConnections(), 50)
      const deadline = setTimeout(() => server.closeAllConnections(), CLOSE_PATIENCE_MS)
      await new Promise((resolve) => server.close(resolve))
      clearInterval(sweeper)
      clearTimeout(deadline)
      refusals.flush()
    },
  }
}
