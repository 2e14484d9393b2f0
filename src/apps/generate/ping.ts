import { compactDate, type Day, dayOfMicros, isoDate } from '../../api/time.js'
import { CHANNELS, type Client, clientOf } from './client.js'
import { Random } from './random.js'
import { majorVersionOn } from './releases.js'
import type { Upload } from './schedule.js'
import { type CorpusSettings, STREAM } from './settings.js'

export type Json = Record<string, unknown>

const DEFAULT_THEME = '{972ce4c6-7e08-4474-a285-3208198ce6fd}'
const MAJORS_OF_AN_ESR = 11
const LOADER_HISTOGRAMS = ['FENNEC_ACTIVITY_STREAM_TOPSITES_LOADER_TIME_MS', 'FENNEC_TOPSITES_LOADER_TIME_MS']
const LOADER_BUCKETS = '0 10 15 23 35 53 81 124 189 289 441 674 1030 1573 2403 3671 5608 8568 13090 20000'.split(' ')

function versionOf(channel: string, major: number): string {
  if (channel === 'esr') return major < 52 ? '45.6.0' : `${major - ((major - 52) % MAJORS_OF_AN_ESR)}.0`
  if (channel === 'nightly') return `${major + 3}.0a1`
  if (channel === 'aurora') return `${major + 2}.0a2`
  return `${channel.startsWith('beta') ? major + 1 : major}.0`
}

function loaderTimes(random: Random): Json {
  const histogram = (): Json => ({
    values: Object.fromEntries([1, 2, 3].map(() => [random.oneOf(LOADER_BUCKETS), random.below(6)])),
  })
  return Object.fromEntries(LOADER_HISTOGRAMS.filter(() => random.chance(0.6)).map((name) => [name, histogram()]))
}

function payloadOf(client: Client, day: Day, counter: number, random: Random): Json {
  const info = {
    subsessionStartDate: `${isoDate(day)}T00:00:00.0+01:00`,
    subsessionLength: random.logNormal(7.5, 1.6),
    profileSubsessionCounter: counter,
  }
  if (!client.isFennec) return { histograms: client.syncHistograms, info }
  const histograms = loaderTimes(random)
  if (random.chance(0.8)) return { histograms, info }
  const processes = { content: { histograms: loaderTimes(random) } }
  return { histograms, processes, childPayloads: [{ histograms: loaderTimes(random) }], info }
}

/** Some sessions load no page, and some are not touched. */
function engagementOf(random: Random): Json {
  const scalars = {
    'browser.engagement.total_uri_count': random.chance(0.8) ? 1 + random.around(30) : 0,
    'browser.engagement.active_ticks': random.chance(0.9) ? 1 + random.around(150) : 0,
  }
  return { processes: { parent: { scalars } } }
}

function environmentOf(client: Client, day: Day, applicationName: string): Json {
  const activeAddons: Json = {}
  for (const { id, entry, removedOn } of client.installs) {
    if (entry.installDay <= day && day < removedOn) activeAddons[id] = entry
  }
  const android = { os: { version: String(19 + (client.created % 7)) }, device: client.device }
  return {
    build: { applicationName },
    partner: { distributionId: client.distribution },
    system: client.isFennec ? android : { os: { version: '10.0' } },
    settings: {
      locale: client.locale,
      defaultSearchEngine: client.locale === 'ru' ? 'other-Поиск в Яндексе и Википедии по умолчанию' : 'google',
    },
    profile: { creationDate: client.created },
    addons: { activeAddons, theme: { id: day < client.themedOn ? DEFAULT_THEME : 'dark@addons.example' } },
  }
}

/** A ping in moztelemetry form, the same each time it is sent. `meta.Timestamp` is a string: no number can hold it. */
export function pingOf(settings: CorpusSettings, { client: index, counter, made, submitted }: Upload): Json {
  const client = clientOf(settings, index)
  const random = new Random(settings.seed, STREAM.ping, index, counter)
  const [id, day, name] = [random.uuid(), dayOfMicros(made), client.isFennec ? 'Fennec' : 'Firefox']
  const channel = settings.dirty && random.chance(0.03) ? random.weighted(CHANNELS) : client.channel
  const sessionType = client.isFennec ? 'saved-session' : 'main'
  const tellsEngagement = !client.isFennec && (settings.source === 'glean' || settings.today !== undefined)
  const engagement = tellsEngagement && engagementOf(new Random(settings.seed, STREAM.engagement, index, counter))
  return {
    type: counter === 0 ? 'deletion-request' : sessionType,
    id,
    creationDate: new Date(Math.floor(made / 1000)).toISOString(),
    version: 4,
    application: {
      buildId: '20161208153507',
      name,
      version: versionOf(channel, majorVersionOn(Math.max(client.created, day - client.updateLag), settings.today)),
      xpcomAbi: client.isFennec && client.created % 5 !== 0 ? 'arm-eabi-gcc3' : 'x86-gcc3',
      channel,
    },
    payload: counter === 0 ? {} : { ...payloadOf(client, day, counter, random), ...engagement },
    clientId: client.id,
    environment: environmentOf(client, day, name),
    meta: {
      Timestamp: `${submitted}000`,
      submissionDate: compactDate(dayOfMicros(submitted)),
      documentId: id,
      geoCountry: client.country,
    },
  }
}
