import type { FastifyInstance } from 'fastify'
import { clientProfiles } from '../../../topologies/top-addons.js'
import type { Service } from '../../runtime/common/service.js'
import { type Profile, UnknownAddonError } from '../recommender/index.js'
import { DEFAULT_LIMIT } from '../recommender/settings.js'
import type { LiveModel } from './live-model.js'
import { clientNamed } from './query-routes.js'
import { HttpError, limitIn, parametersOf, refuseUnknown } from './requests.js'

const MOST_RECOMMENDATIONS = 100

async function profileOf(service: Service, clientId: string): Promise<Profile> {
  const { tables } = await clientNamed(service, clientId)
  const profile = tables[clientProfiles.name]?.[0]?.value
  if (profile) return profile as Profile
  throw new HttpError(404, `client ${JSON.stringify(clientId)} has no profile`)
}

export function addRecommendRoute(app: FastifyInstance, service: Service, model: LiveModel): void {
  app.get('/api/recommend', async (request) => {
    const parameters = parametersOf(request)
    refuseUnknown(parameters, ['addon', 'client', 'locale', 'limit'])
    const limit = limitIn(parameters, DEFAULT_LIMIT, MOST_RECOMMENDATIONS)
    const clientId = parameters.get('client')
    const profile = clientId === null ? undefined : await profileOf(service, clientId)
    const recommender = await model.current()
    try {
      const recommendations = recommender.recommend({
        addons: parameters.getAll('addon').filter((text) => text.trim() !== ''),
        installed: profile?.addons.map(({ id }) => id),
        locale: parameters.get('locale') ?? profile?.locale,
        limit,
      })
      return { method: recommender.method, recommendations }
    } catch (error) {
      throw error instanceof UnknownAddonError ? new HttpError(404, error.message, { nearest: error.nearest }) : error
    }
  })
}
