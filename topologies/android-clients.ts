// Android clients: one row for each ping of Fennec, and each baseline ping of the Firefox for Android that replaced it.
import {
  bundledSchema,
  clientTable,
  counted,
  days,
  defineTopology,
  field,
  MICROS_PER_DAY,
  type Ping,
  parquet,
  parseTimestamp,
  type Topology,
} from '../src/api/index.js'
import { channel, creationDay, hasOverflowed, histogram, locale, version } from './firefox.js'
import * as glean from './glean.js'

const CHANNELS = ['nightly', 'aurora', 'beta', 'release']
const BUCKETS = '0 10 15 23 35 53 81 124 189 289 441 674 1030 1573 2403 3671 5608 8568 13090 20000'.split(' ')
const PLACE_OF_BUCKET = new Map(BUCKETS.map((bucket, at) => [bucket, at]))
const FIRST_DAY_OF_YEAR_1 = -719_162
const LAST_DAY_OF_YEAR_9999 = 2_932_896

const COLUMNS = {
  clientid: 'string',
  profiledate: 'timestamp?',
  submissiondate: 'timestamp',
  creationdate: 'timestamp?',
  appversion: 'string?',
  osversion: 'int32?',
  locale: 'string?',
  defaultsearch: 'string?',
  device: 'string?',
  arch: 'string?',
  fennecActivityStreamTopsitesLoaderTimeMs: 'int32[]?',
  fennecTopsitesLoaderTimeMs: 'int32[]?',
} as const

const buckets = { counts: histogram('values') }
const loaderTimes = {
  activityStream: field.object('FENNEC_ACTIVITY_STREAM_TOPSITES_LOADER_TIME_MS', buckets),
  topsites: field.object('FENNEC_TOPSITES_LOADER_TIME_MS', buckets),
}

const fennecFields = {
  channel,
  version,
  creationDay,
  locale,
  buildId: field.text('application.buildId'),
  abi: field.text('application.xpcomAbi'),
  creationDate: field.text('creationDate'),
  osVersion: field.int32('environment.system.os.version'),
  manufacturer: field.text('environment.system.device.manufacturer'),
  model: field.text('environment.system.device.model'),
  searchEngine: field.text('environment.settings.defaultSearchEngine'),
  parent: field.object('payload.histograms', loaderTimes),
  content: field.object('payload.processes.content.histograms', loaderTimes),
  gpu: field.object('payload.processes.gpu.histograms', loaderTimes),
  children: field.items('payload.childPayloads', field.object('histograms', loaderTimes)),
}

const baselineFields = {
  displayVersion: glean.displayVersion,
  firstRunDate: glean.firstRunDate,
  locale: glean.locale,
  abi: field.text('client_info.architecture'),
  creationDate: glean.endTime,
  osVersion: field.int32('client_info.android_sdk_version'),
  manufacturer: field.text('client_info.device_manufacturer'),
  model: field.text('client_info.device_model'),
  searchEngine: field.text(glean.metric('string', 'search.default_engine.code')),
}

const fields = { ...fennecFields, baseline: field.object('', baselineFields) }
type FennecPing = Ping<typeof fennecFields>

type AndroidRow = Record<keyof typeof COLUMNS, unknown> & { readonly channel: string | null }

function isFromOfficialBuild({ channel, buildId }: FennecPing): boolean {
  return (
    CHANNELS.includes(channel ?? '') && buildId !== null && buildId >= '20100101000000' && buildId <= '99999999999999'
  )
}

/** Counts code points, so that no character is cut in two. */
function first(length: number, text: string): string {
  return text.length <= length ? text : [...text.slice(0, 2 * length)].slice(0, length).join('')
}

function summedOverProcesses(ping: FennecPing, name: keyof typeof loaderTimes): number[] | null {
  let sums: number[] | null = null
  for (const process of [ping.parent, ping.content, ping.gpu, ...ping.children]) {
    const counts = process?.[name]?.counts
    if (!counts) continue
    if (hasOverflowed(counts)) return null
    sums ??= BUCKETS.map(() => 0)
    for (const [bucket, count] of counts) {
      const at = PLACE_OF_BUCKET.get(bucket)
      if (at !== undefined) sums[at] += count
    }
  }
  return sums?.every((sum) => sum === (sum | 0)) ? sums : null
}

function rowOf(ping: FennecPing): AndroidRow {
  const { creationDay, creationDate, searchEngine, manufacturer, model } = ping
  const isDatable = creationDay !== null && creationDay >= FIRST_DAY_OF_YEAR_1 && creationDay <= LAST_DAY_OF_YEAR_9999
  return {
    channel: ping.channel,
    clientid: ping.clientId,
    profiledate: isDatable ? creationDay * MICROS_PER_DAY : null,
    submissiondate: ping.day * MICROS_PER_DAY,
    creationdate: creationDate === null ? null : parseTimestamp(creationDate),
    appversion: ping.version,
    osversion: ping.osVersion,
    locale: ping.locale,
    defaultsearch: searchEngine && first(32, searchEngine),
    device: manufacturer === null || model === null ? manufacturer : `${first(12, manufacturer)}-${first(19, model)}`,
    arch: ping.abi?.includes('x86') ? 'x86' : 'arm',
    fennecActivityStreamTopsitesLoaderTimeMs: summedOverProcesses(ping, 'activityStream'),
    fennecTopsitesLoaderTimeMs: summedOverProcesses(ping, 'topsites'),
  }
}

/** A baseline ping in the terms of Fennec's. It has no histograms, so those fields are null already. */
function asFennec(ping: Ping<typeof fields>): FennecPing {
  if (ping.type !== 'baseline' || !ping.baseline) return ping
  const { displayVersion, firstRunDate, ...alike } = ping.baseline
  return {
    ...ping,
    ...alike,
    channel: glean.channelOf(ping.app, null),
    version: glean.versionOf(displayVersion),
    creationDay: glean.dayOf(firstRunDate),
  }
}

const schema = bundledSchema('android-clients')
const pings = clientTable({ name: 'android-clients', record: (row: AndroidRow) => row, schema })

export const androidClients: Topology = defineTopology({
  name: 'android-clients',
  reads: [
    { type: 'saved-session', app: 'Fennec' },
    ...[...glean.ANDROID_CHANNELS.keys()].map((app) => ({ format: 'glean', app, type: 'baseline' }) as const),
  ],
  fields,
  period: days(),
  windows: (ping) => (ping.type === 'baseline' || isFromOfficialBuild(ping) ? [ping.day] : []),
  per: 'ping',
  state: schema,
  fold: (_row: AndroidRow | undefined, ping) => rowOf(asFennec(ping)),
  tables: [pings],
  outputs: [
    {
      name: 'android_clients',
      period: days(),
      reads: [pings],
      whenEmpty: `there was no saved-session ping from Fennec on ${CHANNELS.join(', ')}, and no baseline ping from Firefox for Android`,
      whyEmpty({ pingsOfType }) {
        const count = pingsOfType('saved-session')
        if (count === 0) return undefined
        return `of ${counted(count, 'saved-session ping')}, none had both a buildId from 2010 on and one of the channels ${CHANNELS.join(', ')}`
      },
      files: ({ name, rows }) => [
        parquet(
          ({ channel }) => `android_clients/v1/channel=${channel}/submission=${name}`,
          COLUMNS,
          rows(pings).map(({ value }) => value),
        ),
      ],
    },
  ],
})
