import type { FastifyInstance } from 'fastify'
import { keyColumnsOf } from '../../api/table.js'
import type { Topology } from '../../api/topology.js'
import { normalId } from '../../decode/envelope.js'
import type { ClientReport } from '../../engine/stored-client.js'
import type { Service } from '../../runtime/common/service.js'
import { jsonText } from '../../util/text.js'
import { HttpError, parametersOf, sendJsonText } from './requests.js'
import { isClosed, type NamedTable, periodOf, queryTable, windowAskedFor } from './table-query.js'

export async function clientNamed(service: Service, text: string): Promise<ClientReport> {
  const id = normalId(text)
  const report = id ? await service.client(id) : undefined
  if (report) return report
  throw new HttpError(404, `nothing is held on client ${JSON.stringify(text)}`)
}

function describe(named: NamedTable): object {
  const { topology, table } = named
  const window = periodOf(named)?.unit ?? null
  return { name: table.name, topology: topology.name, window, key: keyColumnsOf(topology, table), schema: table.schema }
}

/** The running values of every topology's tables. */
export function addQueryRoutes(app: FastifyInstance, service: Service, topologies: readonly Topology[]): void {
  const tables = new Map<string, NamedTable>(
    topologies.flatMap((topology) => topology.tables.map((table) => [table.name, { topology, table }] as const)),
  )

  app.get('/api/tables', () => ({ tables: [...tables.values()].map(describe) }))

  app.get<{ Params: { table: string } }>('/api/tables/:table', async (request, reply) => {
    const named = tables.get(request.params.table)
    if (!named) {
      const names = [...tables.keys()].join(', ')
      throw new HttpError(404, `there is no table ${JSON.stringify(request.params.table)}; there are ${names}`)
    }
    const abandoned = new AbortController()
    reply.raw.once('close', () => abandoned.abort())
    // Read before the rows, so that none is called final which was read while its window was open.
    const { watermark } = await service.status()
    const page = await queryTable(service, named, parametersOf(request), { watermark, signal: abandoned.signal })
    return sendJsonText(reply, page)
  })

  app.get<{ Params: { id: string } }>('/api/clients/:id', async (request, reply) => {
    const report = await clientNamed(service, request.params.id)
    const { watermark } = await service.status()
    const marked = Object.entries(report.tables).map(([name, rows]) => {
      const named = tables.get(name)
      const period = named && periodOf(named)
      const isFinal = (key: Record<string, string>): boolean =>
        period !== undefined && isClosed(period, windowAskedFor(period, period.unit, key[period.unit]), watermark)
      return [name, rows.map((row) => ({ ...row, final: isFinal(row.key) }))]
    })
    return sendJsonText(reply, jsonText({ ...report, tables: Object.fromEntries(marked) }))
  })
}
