import type { Json } from './ping.js'
import { Random } from './random.js'
import { STREAM } from './settings.js'

/** The part of a main ping that no table reads, as JSON members without their braces. */
export interface Bulk {
  readonly histograms: string
  readonly otherPayload: string
}

const VARIANTS = 16
const SUBJECTS = 'GC CYCLE_COLLECTOR HTTP DNS SSL CACHE PLACES FX_TAB IMAGE FONT VIDEO WEBRTC PLUGIN DOM'.split(' ')
const MEASURES = 'TIME_MS COUNT SIZE_KB LOOKUP_US RESULT MAX_PAUSE FIRST_BYTE REUSED'.split(' ')
const FRAMES = ['Startup::XRE_Main', 'js::RunScript', 'nsDisplayList::PaintRoot', 'chrome://browser/content/tabs.js:']

const repeated = <Item>(length: number, make: (index: number) => Item): Item[] =>
  Array.from({ length }, (_, index) => make(index))

function histogram(random: Random): Json {
  let bucket = 0
  const values = repeated(2 + random.around(9), () => {
    bucket += 1 + random.below(1 + bucket / 2)
    return [bucket, random.logNormal(2, 2)]
  })
  const shape = { range: [1, bucket], bucket_count: 50, histogram_type: random.below(4) }
  return { ...shape, values: Object.fromEntries(values), sum: random.logNormal(8, 3) }
}

function histograms(count: number, random: Random): Json {
  return Object.fromEntries(
    repeated(count, (index) => [`${random.oneOf(SUBJECTS)}_${random.oneOf(MEASURES)}_${index}`, histogram(random)]),
  )
}

function hang(random: Random): Json {
  return {
    stack: repeated(2 + random.below(8), () => `${random.oneOf(FRAMES)}${random.below(4000)}`),
    module: `C:\\Program Files\\Mozilla Firefox\\${random.hex(4)}.dll`,
    statement: `SELECT "url" FROM places WHERE hash = :hash /* {[${random.hex(3)} */`,
    histogram: histogram(random),
  }
}

function bulk(random: Random): Bulk {
  const scale = 100 + random.below(300)
  const other = {
    ver: 4,
    simpleMeasurements: Object.fromEntries(repeated(40, (index) => [`phase${index}`, random.logNormal(7, 1)])),
    keyedHistograms: Object.fromEntries(SUBJECTS.map((name) => [`${name}_BY_HOST`, histograms(scale / 20, random)])),
    threadHangStats: [{ name: 'Gecko', hangs: repeated(scale / 4, () => hang(random)) }],
    processes: { content: { histograms: histograms(scale, random) } },
  }
  const members = (object: Json): string => JSON.stringify(object).slice(1, -1)
  return { histograms: members(histograms(scale * 1.5, random)), otherPayload: members(other) }
}

/** Made-up measurements, of about 80 to 300 KB each. */
export function bulkVariants(seed: number): Bulk[] {
  return repeated(VARIANTS, (index) => bulk(new Random(seed, STREAM.bulk, index)))
}

/** For a main ping, or a Glean `metrics` ping. */
export function withBulk(ping: string, { histograms, otherPayload }: Bulk): string {
  if (!ping.startsWith('{"type"'))
    return ping.replace('"metrics":{', () => `"metrics":{"timing_distribution":{${histograms}},`)
  return ping.replace(
    /"payload":\{"histograms":\{(\}?)/,
    (_, closed) => `"payload":{${otherPayload},"histograms":{${histograms}${closed || ','}`,
  )
}
