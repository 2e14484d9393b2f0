import { DELETION_REQUEST, type PingKind } from '../api/ping.js'
import { type ViewWriter, viewWriterFor } from './block-writer.js'
import type { Envelope } from './envelope.js'
import type { PlanNode } from './plan.js'
import type { Projection } from './records.js'

/** Who reads one kind of ping. */
export interface Routing {
  readonly type: string
  /** For each reader that does, what writes its fields. */
  readonly writers: readonly (ViewWriter | undefined)[]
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

/** Tells who reads a ping, or if nobody does, under which label to count it. */
export class Router {
  readonly #projections: readonly Projection[]
  readonly #writers: readonly ViewWriter[]
  readonly #readsGlean: boolean
  readonly #labels = new Set<string>()
  /** A stream has few kinds, so a short list beats making a key for each ping. */
  #recent: (Pick<Envelope, 'format' | 'type' | 'app'> & { readonly answer: Routing | string })[] = []

  constructor(projections: readonly Projection[], plan: PlanNode) {
    this.#projections = projections
    this.#writers = projections.map(({ fields }) => viewWriterFor(fields, plan))
    this.#readsGlean = projections.some(({ reads }) => reads.some(({ format }) => format === 'glean'))
  }

  of(envelope: Envelope): Routing | string {
    const { format, type, app } = envelope
    for (const kind of this.#recent) {
      if (kind.type === type && kind.app === app && kind.format === format) return kind.answer
    }
    const answer = this.#audience(envelope) ?? this.#label(envelope)
    if (this.#recent.length === MOST_REMEMBERED) this.#recent = []
    if (`${type}${app}`.length <= 4 * LONGEST_NAME) this.#recent.push({ format, type, app, answer })
    return answer
  }

  #audience(envelope: Envelope): Routing | undefined {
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
