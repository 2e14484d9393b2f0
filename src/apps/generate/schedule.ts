import { type Day, dayOfMicros, MICROS_PER_DAY } from '../../api/time.js'
import { lifetimeOf } from './client.js'
import { Random } from './random.js'
import { type CorpusSettings, STREAM } from './settings.js'

/** One ping on its way to the server. Times are microseconds since 1970. */
export interface Upload {
  readonly client: number
  /** Which of the client's pings it carries, from 1; 0 is its deletion request. */
  readonly counter: number
  readonly made: number
  readonly submitted: number
}

const PINGS_A_DAY = [
  [1, 60],
  [2, 30],
  [3, 10],
] as const

function* uploadsMadeOn(day: Day, settings: CorpusSettings, counters: Uint32Array): Iterable<Upload> {
  const random = new Random(settings.seed, STREAM.schedule, day)
  for (let client = 0; client < settings.clients; client++) {
    const { created, lastDay, activeShare } = lifetimeOf(settings, client)
    if (day < created || day > lastDay || !(day === created || random.chance(activeShare))) continue
    const pings = random.weighted(PINGS_A_DAY)
    for (let nth = 0; nth < pings; nth++) {
      const counter = ++counters[client]
      const made = day * MICROS_PER_DAY + Math.floor(((nth + random.fraction()) / pings) * MICROS_PER_DAY)
      const submitted = made + random.below(random.chance(0.08) ? 16 * MICROS_PER_DAY : 1e8)
      yield { client, counter, made, submitted }
      if (random.chance(0.015))
        yield { client, counter, made, submitted: submitted + 1 + random.below(2 * MICROS_PER_DAY) }
      if (settings.dirty && random.chance(0.03 / settings.days))
        yield { client, counter: 0, made, submitted: submitted + 1 }
    }
  }
}

/** Each day's uploads in order of submission. A few come days late and a few twice; only those are held over. */
export function* uploadsByDay(settings: CorpusSettings): Iterable<readonly [Day, Upload[]]> {
  const counters = new Uint32Array(settings.clients)
  const waiting = new Map<Day, Upload[]>()
  const end = settings.firstDay + settings.days
  for (let day = settings.firstDay; (day < end || waiting.size > 0) && day !== settings.today; day++) {
    for (const upload of day < end ? uploadsMadeOn(day, settings, counters) : []) {
      const arrival = dayOfMicros(upload.submitted)
      if (!waiting.get(arrival)?.push(upload)) waiting.set(arrival, [upload])
    }
    const arrived = waiting.get(day)
    waiting.delete(day)
    if (arrived) yield [day, arrived.sort((a, b) => a.submitted - b.submitted)]
  }
}
