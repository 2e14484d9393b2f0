import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import Fastify from 'fastify'
import { addDashboardRoutes } from '../../src/apps/http/dashboard-routes.js'
import { addQueryRoutes } from '../../src/apps/http/query-routes.js'

/** The dashboard's and the query routes of a service, in this process. `get` gives JSON, or else text. */
export function routesOf(service, topologies) {
  const app = Fastify()
  addQueryRoutes(app, service, topologies)
  addDashboardRoutes(app, service, topologies)
  return async (path) => {
    const answer = await app.inject(`/api/${path}`)
    return answer.headers['content-type'].includes('json') ? answer.json() : answer.body
  }
}

export function reportData(out) {
  return JSON.parse(/id="report-data">([^<]*)/.exec(readFileSync(join(out, 'report.html'), 'utf8'))[1])
}

/** Each line of a plot under its labels. */
export const linesOf = ({ lines }) => Object.fromEntries(lines.map(({ labels, values }) => [labels.join(' '), values]))
