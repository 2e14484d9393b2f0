import { DELETION_REQUEST, type PingKind } from '../api/ping.js'
import { type SectionWriter, sectionWriterFor } from './block-writer.js'
import type { Envelope } from './envelope.js'
import type { PlanNode } from './plan.js'
import type { Projection } from './records.js'

/** Which projections read one kind of ping. */
interface Routing {
  readonly type: string
  /** For each projection, what writes its section; undefined if it does not read this kind. */
  readonly writers: readonly (SectionWriter | undefined)[]
}

const MOST_LABELS = 32
const MOST_REMEMBERED = 64
const LONGEST_NAME = 40

const hyphenated = (name: string): string => name.replaceAll('_', '-')

function matches(kind: PingKind, { format, type, app }: Envelope): boolean {
  if ((kind.format ?? 'telemetry') !== format || type === null || hyphenated(kind.type) !== hyphenated(type))
    return false
  if (kind.app === undefined || app === null) return kind.app === undefined
  return format === 'glean' ? hyphenated(kind.app) === hyphenated(app) : kind.app === app
}

/** A ping's own words, made fit for a line of a log. */
function printable(name: string): string {
  return name.slice(0, LONGEST_NAME).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '?')
}

/** Gives a ping's routing or, if no projection reads it, the label to count it under. */
export class Router {
  readonly #projections: readonly Projection[]
  readonly #writers: readonly SectionWriter[]
  readonly #readsGlean: boolean
  readonly #labels = new Set<string>()
  /** The answers so far. A stream has few kinds, so a short list beats making a key for each ping. */
  #recent: (Pick<Envelope, 'format' | 'type' | 'app'> & { readonly answer: Routing | string })[] = []

  constructor(projections: readonly Projection[], plan: PlanNode) {
    this.#projections = projections
    this.#writers = projections.map(({ fields }) => sectionWriterFor(fields, plan))
    this.#readsGlean = projections.some(({ reads }) => reads.some(({ format }) => format === 'glean'))
  }

  route(envelope: Envelope): Routing | string {
    const { format, type, app } = envelope
    for (const kind of this.#recent) {
      if (kind.type === type && kind.app === app && kind.format === format) return kind.answer
    }
    const answer = this.#routing(envelope) ?? this.#label(envelope)
    if (this.#recent.length === MOST_REMEMBERED) this.#recent = []
    if (`${type}${app}`.length <= 4 * LONGEST_NAME) this.#recent.push({ format, type, app, answer })
    return answer
  }

  #routing(envelope: Envelope): Routing | undefined {
    const type = hyphenated(envelope.type ?? '')
    const writers = this.#projections.map(({ reads }, at) =>
      reads.some((kind) => matches(kind, envelope)) ? this.#writers[at] : undefined,
    )
    const deletes = type === DELETION_REQUEST && (envelope.format === 'telemetry' || this.#readsGlean)
    return deletes || writers.some(Boolean) ? { type, writers } : undefined
  }

  #label({ format, type, app }: Envelope): string {
    const what = type ? printable(hyphenated(type)) : 'no type'
    const label = `${format === 'glean' ? 'Glean ' : ''}${what}${app ? ` from ${printable(app)}` : ''}`
    if (this.#labels.size < MOST_LABELS) this.#labels.add(label)
    return this.#labels.has(label) ? label : 'other kinds'
  }
}
