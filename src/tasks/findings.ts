import type { PingBatch } from '../decode/by-client.js'
import type { RejectionReason } from '../decode/records.js'
import type { Survey } from '../decode/survey.js'
import { groupBy } from '../util/group-by.js'
import { counted, withCommas } from '../util/text.js'

/** A field that had a wrong type in most pings of one type. */
export interface MistypedField {
  readonly path: string
  /** The type of those pings, such as `main`. */
  readonly type: string
  /** Such as `a string`. */
  readonly found: string
  readonly pings: number
  readonly of: number
}

/** A path that a user's topology reads, and that was in none of the pings that it was sought in. */
export interface MissingField {
  readonly path: string
  readonly pings: number
}

/** What findings are made from. */
export interface Noticed extends Pick<PingBatch, 'ignored' | 'survey'> {
  readonly rejected: readonly { readonly reason: RejectionReason }[]
}

type TypeCounts = Omit<Survey['types'][number], 'sought'>

const IGNORED_KINDS_KEPT = 100
/** A service judges types by its last one or two stretches of this many pings, so that it notices a change. */
const PINGS_IN_A_STRETCH = 10_000

export function describeMistyped({ path, type, found, pings, of }: MistypedField): string {
  return `${path} was ${found} in ${withCommas(pings)} of ${withCommas(of)} pings of type ${type}, and was read as null`
}

export function describeMissing({ path, pings }: MissingField): string {
  return `${path} was missing from every ping (${withCommas(pings)} read), so it was null, or as a key "unknown"; check that path in your topology`
}

function sumOf(type: string, parts: readonly (TypeCounts | undefined)[]): TypeCounts {
  const alike = groupBy(
    parts.flatMap((part) => part?.wrong ?? []),
    ({ path, found }) => `${found}:${path}`,
  )
  return {
    type,
    pings: parts.reduce((sum, part) => sum + (part?.pings ?? 0), 0),
    wrong: [...alike.values()].map((each) => ({ ...each[0], pings: each.reduce((sum, { pings }) => sum + pings, 0) })),
  }
}

function mistypedIn({ type, pings: of, wrong }: TypeCounts): MistypedField[] {
  return [...groupBy(wrong, ({ path }) => path)].flatMap(([path, each]) => {
    // Within a list, one ping can have several wrong types.
    const pings = Math.min(
      each.reduce((sum, { pings }) => sum + pings, 0),
      of,
    )
    const found = each.map(({ found }) => found).sort()
    return 2 * pings > of ? [{ path, type, found: found.join(' or '), pings, of }] : []
  })
}

/** What one process has noticed of its input since it started: what it ignored, and what it did not understand. */
export class Findings {
  /** The records that are pings, whatever became of them. */
  recognised = 0
  /** The JSON objects that are not. */
  foreign = 0
  #first: Survey['first']
  /** A record that is too large, too deep or damaged may be a ping. */
  #mayHaveMissedPing = false
  readonly #ignored = new Map<string, number>()
  readonly #types = new Map<string, { all: TypeCounts; stretch?: TypeCounts; lastStretch?: TypeCounts }>()
  readonly #sought = new Map<string, { readonly pings: number; readonly isFound: boolean }>()

  add({ ignored, rejected, survey }: Noticed): void {
    this.#mayHaveMissedPing ||= rejected.some(({ reason }) => reason !== 'not-json')
    for (const [kind, count] of ignored) {
      const label = this.#ignored.has(kind) || this.#ignored.size < IGNORED_KINDS_KEPT ? kind : 'other kinds'
      this.#ignored.set(label, (this.#ignored.get(label) ?? 0) + count)
    }
    if (!survey) return
    this.recognised += survey.recognised
    this.foreign += survey.foreign
    this.#first ??= survey.first
    for (const counts of survey.types) {
      const { type } = counts
      const known = this.#types.get(type)
      const [all, stretch] = [sumOf(type, [known?.all, counts]), sumOf(type, [known?.stretch, counts])]
      const isFull = stretch.pings >= PINGS_IN_A_STRETCH
      this.#types.set(type, isFull ? { all, lastStretch: stretch } : { ...known, all, stretch })
      for (const { path, isFound } of counts.sought) {
        const before = this.#sought.get(path) ?? { pings: 0, isFound }
        this.#sought.set(path, { pings: before.pings + counts.pings, isFound: before.isFound || isFound })
      }
    }
  }

  /** The kinds of record that no table reads, under labels such as `main from Thunderbird`. */
  get ignoredBy(): Record<string, number> {
    return Object.fromEntries(this.#ignored)
  }

  get mistyped(): MistypedField[] {
    return [...this.#types.values()].flatMap(({ all }) => mistypedIn(all))
  }

  get mistypedLately(): MistypedField[] {
    return [...this.#types].flatMap(([type, { stretch, lastStretch }]) =>
      mistypedIn(sumOf(type, [lastStretch, stretch])),
    )
  }

  get missing(): MissingField[] {
    return [...this.#sought].flatMap(([path, { pings, isFound }]) => (isFound || pings === 0 ? [] : [{ path, pings }]))
  }

  /** What to say if there were records, and none is a ping. */
  get whyNoPings(): string | undefined {
    if (this.recognised > 0 || !this.#first || (this.#mayHaveMissedPing && this.foreign === 0)) return undefined
    const advice =
      this.foreign > 0 ? `; ${this.#first.advice ?? 'if a ping is inside it, --ping-at names the place'}` : ''
    return `no record could be recognised as a ping: the first, at ${this.#first.origin}, ${this.#first.what}${advice}`
  }

  /** What to say if, among pings, there were other JSON objects. */
  get unrecognised(): string | undefined {
    if (this.recognised === 0 || this.foreign === 0 || !this.#first) return undefined
    return `${counted(this.foreign, 'JSON object')} could not be recognised as pings. The first record that is no ping, at ${this.#first.origin}, ${this.#first.what}`
  }

  /** How many pings of a type were passed on to be folded, duplicates too. */
  pingsOfType(type: string): number {
    return this.#types.get(type)?.all.pings ?? 0
  }
}
