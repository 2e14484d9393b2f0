import { type Day, dayOfMicros, MICROS_PER_DAY } from '../../api/time.js'
import { lifeOf } from './client.js'
import { Random } from './random.js'
import { type CorpusSettings, STREAM } from './settings.js'

/** One upload. Times are microseconds since 1970. */
export interface Delivery {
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

function* deliveriesMadeOn(day: Day, settings: CorpusSettings, counters: Uint32Array): Iterable<Delivery> {
  const random = new Random(settings.seed, STREAM.schedule, day)
  for (let client = 0; client < settings.clients; client++) {
    const { created, lastDay, habit } = lifeOf(settings, client)
    if (day < created || day > lastDay || !(day === created || random.chance(habit))) continue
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
export function* deliveriesByDay(settings: CorpusSettings): Iterable<readonly [Day, Delivery[]]> {
  const counters = new Uint32Array(settings.clients)
  const waiting = new Map<Day, Delivery[]>()
  const end = settings.firstDay + settings.days
  for (let day = settings.firstDay; day < end || waiting.size > 0; day++) {
    for (const delivery of day < end ? deliveriesMadeOn(day, settings, counters) : []) {
      const arrival = dayOfMicros(delivery.submitted)
      if (!waiting.get(arrival)?.push(delivery)) waiting.set(arrival, [delivery])
    }
    const arrived = waiting.get(day)
    waiting.delete(day)
    if (arrived) yield [day, arrived.sort((a, b) => a.submitted - b.submitted)]
  }
}
