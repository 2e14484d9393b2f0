import type { Throttle } from '../../kafka-client/connection.js'
import type { Problems } from '../../tasks/problems.js'

/** Less waiting than this in a spell is a burst, and holds nothing up. */
const NOTABLE_MS = 3000
/** A spell ends this long after its last wait. */
const CALM_MS = 30_000

/** Makes a steady problem of each spell in which the brokers' quotas hold back one kind of request. */
export function throttleReporter(problems: Problems): (throttle: Throttle) => void {
  const spells = new Map<string, { waitedMs: number; endsAt: number; timer?: NodeJS.Timeout }>()
  return ({ broker, api, ms }) => {
    const source = `${api} quota`
    const spell = spells.get(api) ?? { waitedMs: 0, endsAt: 0 }
    const end = (): void => {
      spells.delete(api)
      problems.set(source, [])
    }
    spells.set(api, spell)
    spell.waitedMs += ms
    spell.endsAt = Math.max(spell.endsAt, performance.now() + ms + CALM_MS)
    clearTimeout(spell.timer)
    spell.timer = setTimeout(end, spell.endsAt - performance.now()).unref()
    if (spell.waitedMs < NOTABLE_MS) return
    const message = `a quota at ${broker} holds back ${api} requests, which slows pingmill down; raise the quota of its user or --client-id`
    problems.set(source, [{ kind: 'throttled', subject: api, message }])
  }
}
