import { DELETION_REQUEST, hyphenated, namespaceOf, type PingKind } from '../api/ping.js'
import { kindText } from './block.js'
import { type Envelope, isAutomated } from './envelope.js'
import type { PlanNode } from './plan.js'
import type { Projection } from './records.js'
import { printable, type Surveyor, type Watches } from './survey.js'

/** Which projections read one kind of ping. */
interface Routing {
  readonly type: string
  /** Its type and application, as a block has them. */
  readonly kind: string
  /** For each projection, whether it reads this kind. */
  readonly readers: readonly boolean[]
  /** The same for a ping with no client id; undefined if it is rejected. */
  readonly anonymous: readonly boolean[] | undefined
  readonly watches: Watches
}

/** A projection that reads this type has the header of every ping decoded, under this type if none reads the ping's own. */
export const OTHER_KINDS = '*'

const AUTOMATED = 'tagged automation'
const MOST_LABELS = 32
const MOST_REMEMBERED = 64
const LONGEST_NAME = 40

function matches(kind: PingKind, { format, type, app }: Envelope): boolean {
  if ((kind.format ?? 'telemetry') !== format || type === null || hyphenated(kind.type) !== hyphenated(type))
    return false
  const isFrom = (named: string | undefined): boolean =>
    named !== undefined &&
    app !== null &&
    (format === 'glean' ? namespaceOf(named) === namespaceOf(app) : named === app)
  return kind.app === undefined ? !isFrom(kind.exceptApp) : isFrom(kind.app)
}

/** Gives a ping's routing or, if no projection reads it, the label to count it under. */
export class Router {
  readonly #projections: readonly Projection[]
  readonly #plan: PlanNode
  readonly #surveyor: Surveyor
  readonly #readsGlean: boolean
  readonly #readsOtherKinds: boolean
  readonly #labels = new Set<string>()
  /** The answers so far. A stream has few kinds, so a short list beats making a key for each ping. */
  #recent: (Pick<Envelope, 'format' | 'type' | 'app'> & { readonly answer: Routing | string })[] = []

  constructor(projections: readonly Projection[], plan: PlanNode, surveyor: Surveyor) {
    this.#plan = plan
    this.#surveyor = surveyor
    this.#projections = projections
    this.#readsGlean = projections.some(({ reads }) => reads.some(({ format }) => format === 'glean'))
    this.#readsOtherKinds = projections.some(({ reads }) => reads.some(({ type }) => type === OTHER_KINDS))
  }

  route(envelope: Envelope): Routing | string {
    const { format, type, app } = envelope
    // A client may have sent untagged pings too, so no tag stands in the way of its deletion.
    if (isAutomated(envelope) && hyphenated(type ?? '') !== DELETION_REQUEST) return AUTOMATED
    for (const kind of this.#recent) {
      if (kind.type === type && kind.app === app && kind.format === format) return kind.answer
    }
    const answer = this.#routing(envelope) ?? this.#label(envelope)
    if (this.#recent.length === MOST_REMEMBERED) this.#recent = []
    if (`${type}${app}`.length <= 4 * LONGEST_NAME) this.#recent.push({ format, type, app, answer })
    return answer
  }

  #routing(envelope: Envelope): Routing | undefined {
    const named = hyphenated(envelope.type ?? '')
    const readers = this.#projections.map(({ reads }) => reads.some((kind) => matches(kind, envelope)))
    const deletes = named === DELETION_REQUEST && (envelope.format === 'telemetry' || this.#readsGlean)
    const isRead = deletes || readers.some(Boolean)
    if (!isRead && !this.#readsOtherKinds) return undefined
    const type = isRead ? named : OTHER_KINDS
    const reading = this.#projections.map((projection, at) => (readers[at] ? projection : undefined))
    const app = envelope.format === 'glean' && envelope.app !== null ? namespaceOf(envelope.app) : envelope.app
    // The rules of the built-in tables want a client id in every ping.
    const perPing = this.#projections.map(({ per, builtIn }, at) => per === 'ping' && !builtIn && readers[at])
    const anonymous = !deletes && (perPing.some(Boolean) || this.#readsOtherKinds) ? perPing : undefined
    return {
      type,
      kind: kindText({ type, app }),
      readers,
      anonymous,
      watches: this.#surveyor.watchesFor(type, reading, this.#plan),
    }
  }

  #label({ format, type, app }: Envelope): string {
    const what = type ? printable(hyphenated(type)) : 'no type'
    const label = `${format === 'glean' ? 'Glean ' : ''}${what}${app ? ` from ${printable(app)}` : ''}`
    if (this.#labels.size < MOST_LABELS) this.#labels.add(label)
    return this.#labels.has(label) ? label : 'other kinds'
  }
}
