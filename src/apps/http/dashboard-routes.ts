import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Topology } from '../../api/topology.js'
import { NEVER } from '../../engine/expiry.js'
import type { Service } from '../../runtime/common/service.js'
import { answerOf, csvOf, lacksGroups } from '../dashboard/answers.js'
import { retentionOf } from '../dashboard/cohorts.js'
import { Digester, type Reached } from '../dashboard/digest.js'
import { matching } from '../dashboard/directory.js'
import { dashboardPage } from '../dashboard/page.js'
import { DIMENSIONS, type Outline, type Question, type Slices } from '../dashboard/shapes.js'
import { usageOf } from '../dashboard/weekly-usage.js'
import { Pacer } from './pacer.js'
import { HttpError, parametersOf, refuseUnknown, sendPage } from './requests.js'

const PROFILES_SAMPLED = 5000

type TableRequest = FastifyRequest<{ Params: { table: string } }>

function oneOf<Item>(what: string, name: string | null, items: readonly Item[], nameOf: (item: Item) => string): Item {
  const found = items.find((item) => nameOf(item) === name)
  if (found !== undefined) return found
  throw new HttpError(404, `there is no ${what} ${JSON.stringify(name)}; there are ${items.map(nameOf).join(', ')}`)
}

/** `by=KEY` splits, and `where.KEY=LABEL` filters. */
function questionIn(parameters: URLSearchParams, { keys }: Outline): Question {
  refuseUnknown(parameters, ['by', 'measure', ...keys.map((key) => `where.${key}`)])
  return {
    by: parameters.has('by') ? oneOf('key', parameters.get('by'), keys, String) : undefined,
    where: keys.flatMap((key) => parameters.getAll(`where.${key}`).map((label) => [key, label] as const)),
  }
}

export function addDashboardRoutes(app: FastifyInstance, service: Service, topologies: readonly Topology[]): void {
  const page = dashboardPage()
  const digester = new Digester(topologies, service.tables)
  const pacer = new Pacer()
  /** Asked before any row is read, so that none is called final which was read while its window was open. */
  const reached = (): Promise<Reached> =>
    pacer.answer('reached', async () => {
      const { watermark } = await service.status()
      return { watermark: watermark ?? NEVER, coverage: service.coverage }
    })

  function asked(request: TableRequest): [Outline, Question] {
    const outline = oneOf('table', request.params.table, digester.outlines, ({ name }) => name)
    return [outline, questionIn(parametersOf(request), outline)]
  }

  async function slicesFor(outline: Outline, question: Question): Promise<[all: Slices, narrowed: Slices]> {
    const all = await digester.slices(outline.name, await reached())
    const isEnough = question.where.length === 0 || !lacksGroups(outline, all, question)
    return [all, isEnough ? all : await digester.narrowed(outline.name, all, question.where)]
  }

  app.get('/', (_request, reply) => sendPage(reply, page))
  app.get('/api/views/overview', () =>
    pacer.answer('overview', async () => digester.overview(await reached(), PROFILES_SAMPLED)),
  )
  // The weekly usage. The first release gave its route this name.
  app.get('/api/views/cohorts', (request) => {
    const parameters = parametersOf(request)
    refuseUnknown(parameters, DIMENSIONS)
    return pacer.answer(request.url, async () =>
      usageOf(await digester.weeks(await reached()), Object.fromEntries(parameters)),
    )
  })
  app.get('/api/views/retention', (request) => {
    const builtIn = digester.outlines.filter((outline) => outline.builtIn)
    const outline = oneOf('built-in table', 'retention', builtIn, ({ name }) => name)
    const question = questionIn(parametersOf(request), outline)
    return pacer.answer(request.url, async () => {
      const [all, narrowed] = await slicesFor(outline, question)
      return retentionOf(outline, all, question.where, narrowed)
    })
  })
  app.get('/api/views/addons', async (request) => {
    const parameters = parametersOf(request)
    refuseUnknown(parameters, ['search'])
    const directory = await pacer.answer('directory', async () => digester.directory(await reached()))
    return matching(directory, parameters.get('search') ?? '')
  })
  app.get('/api/views/tables/:table', (request: TableRequest) => {
    const [outline, question] = asked(request)
    return pacer.answer(request.url, async () => {
      const [all, narrowed] = await slicesFor(outline, question)
      return answerOf(outline, all, question, narrowed)
    })
  })
  app.get('/api/views/tables/:table/csv', async (request: TableRequest, reply) => {
    const [outline, question] = asked(request)
    const measure = oneOf('measure', parametersOf(request).get('measure'), outline.measures, ({ name }) => name)
    const [, slices] = await slicesFor(outline, question)
    return reply.type('text/csv; charset=utf-8').send(csvOf(outline, slices, question, measure))
  })
}
