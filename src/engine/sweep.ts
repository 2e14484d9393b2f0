import type { Window } from '../api/period.js'
import { dayOfMicros, sundayOnOrBefore } from '../api/time.js'
import type { Topology } from '../api/topology.js'
import { extended } from '../state/keys.js'
import type { StoreReader } from '../state/store.js'
import { clientCodec } from './client-record.js'
import type { Deltas } from './contributions.js'
import { documentCodec, forgottenBefore } from './dedupe.js'
import { firstLiveState, firstRemembered } from './expiry.js'
import { ALL_CLIENTS, afterClient, type ClientKeyParts, parseClientKey } from './keys.js'
import { StateWriter } from './state-writer.js'
import { openEntry, type StoredKey, storedKeys } from './stored-client.js'
import type { TableWriter } from './tables.js'

export interface SweepStep {
  /** Where the last step stopped; undefined to start. */
  readonly cursor: string | undefined
  /** What only sealed windows need is removed. The aggregate task must know of this time before it gets the deltas. */
  readonly sealedThrough: number
  /** The `sealedThrough` of the last pass. */
  readonly sweptThrough: number
  /** The topologies whose settings changed. Their states contribute anew. */
  readonly stale?: ReadonlySet<string>
}

/** A client that has something to look at. */
interface Visit {
  readonly keys: string[]
  /** Whether it has a state that is not among them. */
  keepsState: boolean
}

type Verdict = 'due' | 'live state' | 'other'

/** The first windows whose states a topology keeps. */
interface Expiry {
  readonly first: Window
  /** In an entry whose key names no window. */
  readonly firstRemembered: Window
  /** Whether that has moved since the last pass. */
  readonly hasMoved: boolean
}

/** Live pings wait for a step. */
const MOST_KEYS_SCANNED = 25_000
const MOST_KEYS_READ = 5000
const KEYS_IN_A_READ = 500

/** One step of a pass. Most days few keys expire, so it scans keys alone, and reads the values of those that are due. */
class Sweep {
  readonly writer: StateWriter
  readonly #topologies: readonly Topology[]
  readonly #step: SweepStep
  readonly #changes: TableWriter
  readonly #expiry: ReadonlyMap<string, Expiry>
  /** Each client has ids that expire every few days, so they go once a week. */
  readonly #trimsIds: boolean
  /** By what follows the client in a key, which most clients have in common. */
  readonly #verdicts = new Map<string, Verdict>()

  constructor(topologies: readonly Topology[], step: SweepStep, changes: TableWriter) {
    const times = [step.sealedThrough, step.sweptThrough]
    const [week, lastWeek] = times.map((time) => sundayOnOrBefore(dayOfMicros(time)))
    this.writer = new StateWriter(changes)
    this.#topologies = topologies
    this.#step = step
    this.#changes = changes
    this.#trimsIds = week !== lastWeek
    this.#expiry = new Map(
      topologies.map((topology) => {
        const [now, before] = times.map((time) => firstRemembered(topology, time))
        const first = firstLiveState(topology, step.sealedThrough)
        return [topology.name, { first, firstRemembered: now, hasMoved: now !== before }]
      }),
    )
  }

  /** Adds one of a client's keys to its visit, if that is due. */
  plan(visit: Visit, key: string): void {
    const ending = afterClient(key)
    let verdict = this.#verdicts.get(ending)
    if (!verdict) {
      verdict = this.#verdictOn(parseClientKey(key))
      this.#verdicts.set(ending, verdict)
    }
    if (verdict === 'due') visit.keys.push(key)
    else if (verdict === 'live state') visit.keepsState = true
  }

  async visit(store: StoreReader, visits: readonly Visit[]): Promise<void> {
    const found = await storedKeys(
      store,
      visits.flatMap(({ keys }) => keys),
    )
    const byKey = new Map(found.map((entry) => [entry.key, entry]))
    for (const { keys, keepsState } of visits) {
      const entries = keys.flatMap((key) => byKey.get(key) ?? [])
      const kept = entries.filter((entry) =>
        entry.kind === 'state' ? this.#keepEntry(entry) : entry.kind === 'document' && this.#keepDocument(entry),
      )
      if (entries[0]?.kind === 'client') this.#trimClient(entries[0], kept, keepsState)
    }
  }

  #verdictOn(parts: ClientKeyParts): Verdict {
    if (parts.kind !== 'state') return this.#trimsIds && parts.kind !== 'settled' ? 'due' : 'other'
    const { topology, window } = parts
    const expiry = this.#expiry.get(topology)
    if (!expiry) return 'live state'
    const isDue = this.#step.stale?.has(topology) || (window === undefined ? expiry.hasMoved : window < expiry.first)
    return isDue ? 'due' : 'live state'
  }

  readonly #isRemembered = (submitted: number): boolean => submitted >= forgottenBefore(this.#step)

  #keepDocument({ key, bytes }: StoredKey): boolean {
    const kept = documentCodec.decode(bytes).submitted.some(this.#isRemembered)
    if (!kept) this.#changes.remove(key)
    return kept
  }

  /** `kept` is what remains of the client's other keys that were due. */
  #trimClient({ key, bytes }: StoredKey, kept: readonly StoredKey[], keepsState: boolean): void {
    const client = clientCodec.decode(bytes)
    if (client.deleted) return
    const documentIds = client.documentIds.filter((_, at) => this.#isRemembered(client.submitted[at]))
    const hasMoreDocuments = kept.some(({ kind }) => kind === 'document')
    if (documentIds.length + kept.length === 0 && !keepsState) this.#changes.remove(key)
    else if (documentIds.length < client.documentIds.length || hasMoreDocuments !== client.hasMoreDocuments) {
      const submitted = client.submitted.filter(this.#isRemembered)
      this.#changes.put(key, clientCodec.encode({ ...client, documentIds, submitted, hasMoreDocuments }))
    }
  }

  #keepEntry(entry: StoredKey & { kind: 'state' }): boolean {
    const expiry = this.#expiry.get(entry.topology)
    const opened = openEntry(this.#topologies, entry)
    if (!opened || !expiry) return true
    const [address, before] = opened
    const isStale = this.#step.stale?.has(entry.topology) ?? false
    const first = entry.window === undefined ? expiry.firstRemembered : expiry.first
    const live = before.states.filter(({ window }) => window >= first)
    if (live.length === 0) {
      this.writer.remove(address, before)
      return false
    }
    if (!isStale && live.length === before.states.length) return true
    try {
      this.writer.save(address, before, live, isStale ? live : [])
      this.writer.tombstone(address, before.states.slice(0, -live.length), { carriedToo: false })
    } catch (error) {
      const windows = live.map(({ window }) => window)
      this.#changes.mistakes.pingLeftOut(address.topology, address.owner, windows, error)
    }
    return true
  }
}

/** A step of a pass over all clients, committed as a fold is. The cursor comes back undefined when the pass is over. */
export async function sweepClients(
  store: StoreReader,
  topologies: readonly Topology[],
  step: SweepStep,
  changes: TableWriter,
): Promise<{ deltas: Deltas; cursor: string | undefined }> {
  const sweep = new Sweep(topologies, step, changes)
  const waiting: Visit[] = []
  let visit: Visit = { keys: [], keepsState: false }
  let prefix: string | undefined
  let [scanned, due, read] = [0, 0, 0]
  const finish = async (cursor: string | undefined): Promise<{ deltas: Deltas; cursor: string | undefined }> => {
    await sweep.visit(store, waiting)
    return { deltas: sweep.writer.deltas, cursor }
  }
  for await (const keys of store.scanKeys({ from: step.cursor ?? ALL_CLIENTS.from, until: ALL_CLIENTS.until })) {
    for (const key of keys) {
      // A client's record is the first of its keys.
      if (prefix === undefined || !key.startsWith(prefix)) {
        if (visit.keys.length > 0) waiting.push(visit)
        due += visit.keys.length
        if (scanned >= MOST_KEYS_SCANNED || due >= MOST_KEYS_READ) return finish(key)
        if (due - read >= KEYS_IN_A_READ) {
          await sweep.visit(store, waiting.splice(0))
          read = due
        }
        prefix = extended(key, '')
        visit = { keys: [], keepsState: false }
      }
      sweep.plan(visit, key)
      scanned++
    }
  }
  waiting.push(visit)
  return finish(undefined)
}
