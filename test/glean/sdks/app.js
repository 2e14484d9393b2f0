// The script of a page that uses Glean's web SDK.
import EventMetricType from '@mozilla/glean/private/metrics/event'
import Glean from '@mozilla/glean/web'

const metric = { category: 'page', name: 'liked', sendInPings: ['events'], lifetime: 'ping', disabled: false }

globalThis.useApp = ({ serverEndpoint, tags, likes }) => {
  // With no endpoint, the SDK would send to Mozilla.
  if (!serverEndpoint?.startsWith('https://127.0.0.1:')) throw new Error('the endpoint is not on loopback')
  if (tags) Glean.setSourceTags(tags)
  Glean.initialize('org.example.Web_App', true, { serverEndpoint, appDisplayVersion: '2.1', channel: 'stable' })
  const liked = new EventMetricType(metric, [])
  for (let count = 0; count < likes; count++) liked.record()
}
globalThis.optOut = () => Glean.setUploadEnabled(false)
