// Retells a made-up legacy ping as the Glean pings of the same session, so that both families give the same tables.
import { isoDate } from '../../api/time.js'
import { isObject, memberOf } from '../../decode/json-values.js'
import { isoTimestamp } from '../../decode/server-time.js'
import type { Json } from './ping.js'
import type { Random, Weights } from './random.js'

const LONGEST_DURATION = 100_000
const LAST_DAY_OF_YEAR_9999 = 2_932_896
const ANDROID_NAMESPACES = new Map<unknown, string>([
  ['release', 'org-mozilla-firefox'],
  ['beta', 'org-mozilla-firefox-beta'],
  ['nightly', 'org-mozilla-fenix'],
  ['aurora', 'org-mozilla-fennec-aurora'],
])
const EVENTS: Weights<Json> = [
  [{ category: 'tabs', name: 'opened' }, 12],
  [{ category: 'search', name: 'performed' }, 7],
  [{ category: 'bookmarks', name: 'added' }, 2],
  [{ category: 'downloads', name: 'started' }, 1],
]

/** The legacy ping's value at a path. In a dirty corpus that may be anything. */
type Legacy = (path: string) => unknown

function clientInfoOf(legacy: Legacy): Json {
  const [channel, version] = [legacy('application.channel'), legacy('application.version')]
  const created = legacy('environment.profile.creationDate')
  const isDay = Number.isInteger(created) && Math.abs(Number(created)) <= LAST_DAY_OF_YEAR_9999
  return {
    client_id: legacy('clientId'),
    app_channel: channel,
    app_display_version: channel === 'esr' && typeof version === 'string' ? `${version}esr` : version,
    first_run_date: isDay ? `${isoDate(Number(created))}+01:00` : created,
    locale: legacy('environment.settings.locale'),
  }
}

function deviceOf(legacy: Legacy): Json {
  return {
    android_sdk_version: legacy('environment.system.os.version'),
    device_manufacturer: legacy('environment.system.device.manufacturer'),
    device_model: legacy('environment.system.device.model'),
    architecture: legacy('application.xpcomAbi') === 'x86-gcc3' ? 'x86_64' : 'arm64-v8a',
  }
}

function timespanOf(legacy: Legacy): Json {
  const length = legacy('payload.info.subsessionLength')
  const value = typeof length === 'number' ? Math.min(length, LONGEST_DURATION) : length
  return { 'glean.baseline.duration': { value, time_unit: 'second' } }
}

/** The metrics of each type of ping. */
function androidMetrics(legacy: Legacy): Record<string, Json> {
  const string = { 'search.default_engine.code': legacy('environment.settings.defaultSearchEngine') }
  return { baseline: { timespan: timespanOf(legacy), string } }
}

function desktopMetrics(legacy: Legacy): Record<string, Json> {
  const scalar = (name: string): unknown => memberOf(legacy('payload.processes.parent.scalars'), name) || undefined
  const addons = legacy('environment.addons.activeAddons')
  const listed = ([id, addon]: [string, unknown]): unknown =>
    isObject(addon) ? { id, ...addon, type: undefined, addonType: addon.type } : addon
  return {
    baseline: {
      timespan: timespanOf(legacy),
      counter: {
        'browser.engagement.uri_count': scalar('browser.engagement.total_uri_count'),
        'browser.engagement.active_ticks': scalar('browser.engagement.active_ticks'),
      },
      string: { 'usage.distribution_id': legacy('environment.partner.distributionId') ?? 'default' },
    },
    addons: {
      object: {
        'addons.active_addons': isObject(addons) ? Object.entries(addons).map(listed) : undefined,
        'addons.theme': legacy('environment.addons.theme'),
      },
    },
    metrics: {
      boolean: { 'fxa.sync_enabled': [false, true][Number(legacy('payload.histograms.WEAVE_CONFIGURED.values.1'))] },
      custom_distribution: {
        'sync.device_count_desktop': legacy('payload.histograms.WEAVE_DEVICE_COUNT_DESKTOP'),
        'sync.device_count_mobile': legacy('payload.histograms.WEAVE_DEVICE_COUNT_MOBILE'),
      },
    },
  }
}

/** In the form that Mozilla's pipeline decodes to. `random` must be the same each time that the ping is sent. */
export function gleanPingsOf(ping: Json, submitted: number, random: Random): Json[] {
  const legacy: Legacy = (path) => path.split('.').reduce<unknown>(memberOf, ping)
  const isAndroid = legacy('application.name') === 'Fennec'
  const namespace = isAndroid
    ? (ANDROID_NAMESPACES.get(legacy('application.channel')) ?? 'org-mozilla-fenix-debug')
    : 'firefox-desktop'
  const gleanPing = (type: unknown, content: Json): Json => ({
    submission_timestamp: isoTimestamp(submitted),
    document_id: random.uuid(),
    metadata: { document_namespace: namespace, document_type: type, geo: { country: legacy('meta.geoCountry') } },
    ping_info: {
      seq: legacy('payload.info.profileSubsessionCounter'),
      end_time: legacy('payload.info.subsessionStartDate'),
    },
    client_info: { ...clientInfoOf(legacy), ...(isAndroid && deviceOf(legacy)) },
    ...content,
  })
  if (ping.type !== 'main' && ping.type !== 'saved-session') return [gleanPing(ping.type, {})]

  const metrics = Object.entries(isAndroid ? androidMetrics(legacy) : desktopMetrics(legacy))
  const pings = metrics.map(([type, metrics]) => gleanPing(type, { metrics }))
  const events = Array.from({ length: random.around(1) }, (_, at) => ({
    timestamp: 1000 * at,
    ...random.weighted(EVENTS),
  }))
  return events.length > 0 ? [...pings, gleanPing('events', { events })] : pings
}
