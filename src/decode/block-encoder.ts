import { DELETION_REQUEST, NO_CLIENT } from '../api/ping.js'
import { type DaySpan, dayOfMicros, MICROS_PER_DAY } from '../api/time.js'
import { BLANK } from '../kernels/scanner/layout.js'
import { hashOfText } from '../util/text.js'
import type { Block } from './block.js'
import { BlockWriter } from './block-writer.js'
import { type Envelope, LONGEST_ID, normalId, PLACEHOLDER_CLIENT_ID, planForProjections } from './envelope.js'
import { PingFinder } from './ping-finder.js'
import type { PlanNode } from './plan.js'
import {
  DEAD_LETTER_BYTES,
  isBlank,
  type Limits,
  NO_TIME,
  type Projection,
  type RawRecord,
  type Rejection,
  type RejectionReason,
} from './records.js'
import { Router } from './routing.js'
import { FULL_TAPE_BYTES, Scanner } from './scanner.js'
import { type Survey, Surveyor } from './survey.js'
import { holdsSeveralObjects, objectsIn } from './wrappers.js'

/** Times are in microseconds since 1970. */
export interface TimeLimits {
  /** A ping submitted before this is rejected as late, unless it is a deletion request. */
  readonly lateBefore?: number
  /** So is one that was submitted on these days. */
  readonly lateDays?: readonly DaySpan[]
  /** A ping submitted more than a day after this is rejected, unless it is a deletion request. The default is this machine's clock. */
  readonly now?: number
}

/** The outcome of a run of records, in a form that passes between threads. Each is a ping, rejected or ignored. */
export interface EncodedBatch<Encoded = Block> {
  /** By partition; those that have no ping are left out. */
  readonly blocks: ReadonlyMap<number, Encoded>
  /** When each ping was submitted, in input order, but for deletion requests from the future. */
  readonly times: number[]
  readonly clients: number[]
  readonly rejected: readonly NumberedRejection[]
  /** Records that nothing reads, counted under a bounded set of labels such as `main from Thunderbird`. */
  readonly ignored: Map<string, number>
  readonly survey: Survey
  /** About how many bytes it takes. */
  readonly weight: number
}

interface NumberedRejection extends Omit<Rejection, 'origin'> {
  /** The number that the record was added under. */
  readonly index: number
}

/** Why a record is rejected; undefined once it has been counted as a ping or as ignored. */
type Verdict = RejectionReason | undefined

const CARRIAGE_RETURN = 0x0d
/** About how much memory a rejection takes beside its bytes. */
const OVERHEAD_BYTES = 256
const FULL_BATCH_BYTES = 2 << 20

/** What `addLine` returns for a line of objects back to back, of which it adds none. */
export const SEVERAL_OBJECTS = -1

/** Writes each record into a block as a ping, or counts it as ignored, or rejects it. */
export class BlockEncoder {
  /** All that is read of a record, unless `--ping-at` puts the ping elsewhere in it. */
  readonly plan: PlanNode | undefined
  readonly #limits: Limits
  readonly #scanner: Scanner
  readonly #finder: PingFinder
  readonly #router: Router
  readonly #surveyor = new Surveyor()
  readonly #partitionOf: (clientId: string) => number
  readonly #blocks: BlockWriter
  #times: number[] = []
  #clients: number[] = []
  #rejected: NumberedRejection[] = []
  #ignored = new Map<string, number>()
  #rejectedBytes = 0
  #timeLimits: TimeLimits = {}
  #tomorrow = Number.NEGATIVE_INFINITY

  constructor(projections: readonly Projection[], limits: Limits, partitionOf: (clientId: string) => number = () => 0) {
    const plan = planForProjections(projections)
    this.plan = limits.pingAt ? undefined : plan
    this.#limits = limits
    this.#scanner = new Scanner(
      plan,
      limits,
      projections.map(({ fields }) => fields),
    )
    this.#blocks = new BlockWriter(this.#scanner.kernel)
    this.#finder = new PingFinder(plan, this.#scanner, limits)
    this.#router = new Router(projections, plan, this.#surveyor)
    this.#partitionOf = partitionOf
  }

  setTimeLimits(times: TimeLimits): void {
    this.#timeLimits = times
    this.#tomorrow = Number.NEGATIVE_INFINITY
  }

  /** Where lines must be put for `addLine`. */
  get lines(): Buffer {
    return this.#scanner.lines
  }

  /** Whether the batch must be taken before another record is added. */
  get isFull(): boolean {
    return this.#weight() >= FULL_BATCH_BYTES || this.#scanner.keptBytes >= FULL_TAPE_BYTES
  }

  /** Adds the line at `start` of `lines`, unless it is blank, and returns where the next one starts, or `SEVERAL_OBJECTS`. */
  addLine(start: number, index: number, fileTime: number): number {
    const outcome = this.#scanner.scanLine(start)
    const newline = this.#scanner.endOfLine
    if (outcome === BLANK) return newline + 1
    const end = this.lines[newline - 1] === CARRIAGE_RETURN ? newline - 1 : newline
    const fits = end - start <= this.#limits.maxRecordBytes
    const envelope = outcome > 0 && fits ? this.#finder.plainEnvelope(outcome) : undefined
    let verdict: Verdict
    if (envelope) verdict = this.#addScanned(outcome, envelope)
    else {
      const bytes = this.lines.subarray(start, end)
      if (outcome < 0 && holdsSeveralObjects(bytes)) return SEVERAL_OBJECTS
      if (fits && outcome < 0 && isBlank(bytes)) return newline + 1
      verdict = fits ? this.#addRecord({ bytes, fileTime }, outcome) : 'too-large'
    }
    if (verdict) this.reject(verdict, this.lines.subarray(start, end), index)
    else if (this.#surveyor.wantsRecord) this.#surveyor.describeFirst(this.lines.subarray(start, end), index)
    return newline + 1
  }

  /** Adds one record, and returns why if it is rejected. */
  add(record: Omit<RawRecord, 'origin'>, index: number): Verdict {
    return this.#settle(this.#addRecord(record), record.bytes, index)
  }

  #settle(verdict: Verdict, bytes: Uint8Array, index: number): Verdict {
    if (verdict) this.reject(verdict, bytes, index)
    else if (this.#surveyor.wantsRecord) this.#surveyor.describeFirst(bytes, index)
    return verdict
  }

  reject(reason: RejectionReason, record: Uint8Array, index: number): void {
    const bytes = new Uint8Array(record.subarray(0, DEAD_LETTER_BYTES))
    this.#scanner.discard()
    if (reason === 'not-json') this.#surveyor.describeFirst(bytes, index)
    if (reason === 'no-ping-type') this.#surveyor.meetUnnamedRow(index)
    this.#rejected.push({ reason, index, bytes })
    this.#rejectedBytes += bytes.length + OVERHEAD_BYTES
  }

  /** Each block is sorted by client, unless `keepOrder`. */
  take(keepOrder = false): EncodedBatch {
    const batch = {
      weight: this.#weight(),
      blocks: this.#blocks.take(!keepOrder),
      times: this.#times,
      clients: this.#clients,
      rejected: this.#rejected,
      ignored: this.#ignored,
      survey: this.#surveyor.take(),
    }
    this.#times = []
    this.#clients = []
    this.#rejected = []
    this.#ignored = new Map()
    this.#rejectedBytes = 0
    this.#scanner.clear()
    return batch
  }

  /** Adds the records, numbered from `first`, and takes as many batches as they fill. */
  encodeAll(
    records: readonly Omit<RawRecord, 'origin'>[],
    options: TimeLimits & { readonly keepOrder?: boolean },
    first = 0,
  ): EncodedBatch[] {
    const batches: EncodedBatch[] = []
    this.setTimeLimits(options)
    try {
      for (let at = 0; at < records.length; at++) {
        const record = records[at]
        const verdict = this.#addRecord(record)
        // Attributes belong to one ping, so their body is never cut up.
        const mayBeSeveral = (verdict === 'not-json' || verdict === 'too-large') && !record.attributes
        if (mayBeSeveral && holdsSeveralObjects(record.bytes)) {
          for (const bytes of objectsIn(record.bytes)) {
            this.add({ bytes, time: record.time }, first + at)
            if (this.isFull) batches.push(this.take(options.keepOrder))
          }
        } else this.#settle(verdict, record.bytes, first + at)
        if (this.isFull) batches.push(this.take(options.keepOrder))
      }
    } finally {
      // Even after an error, so that nothing is left over for the next call.
      batches.push(this.take(options.keepOrder))
    }
    return batches
  }

  /** `scanned` is the scanner's outcome, if it has just scanned the record. */
  #addRecord(record: Omit<RawRecord, 'origin'>, scanned?: number): Verdict {
    const found = this.#finder.find(record, scanned)
    return typeof found === 'string' ? found : this.#addScanned(found.row, found.envelope)
  }

  #addScanned(row: number, envelope: Envelope): Verdict {
    const routing = this.#router.route(envelope)
    this.#surveyor.meet(envelope, typeof routing !== 'string')
    if (typeof routing === 'string') {
      this.#scanner.discard()
      this.#ignored.set(routing, (this.#ignored.get(routing) ?? 0) + 1)
      return undefined
    }
    const ownId = normalId(envelope.clientId) ?? normalId(envelope.otherClientId)
    const readers = ownId === null ? routing.anonymous : routing.readers
    const documentId = normalId(envelope.documentId)
    const { submitted, country } = envelope
    if (!readers) return 'no-client-id'
    if (ownId === PLACEHOLDER_CLIENT_ID) return 'placeholder-client-id'
    if (documentId === null) return 'no-document-id'
    const clientId = ownId ?? NO_CLIENT + documentId
    if (clientId.length > LONGEST_ID || documentId.length > LONGEST_ID) return 'too-large'
    if (Number.isNaN(submitted)) return 'unreadable-time'
    if (submitted === null || submitted < Number.MIN_SAFE_INTEGER) return 'no-time'
    const isEarly = this.#isInFuture(submitted)
    if (isEarly && routing.type !== DELETION_REQUEST) return 'future-time'
    if (this.#isLate(submitted) && routing.type !== DELETION_REQUEST) return 'late'

    const header = { kind: routing.kind, clientId, documentId, submitted: isEarly ? NO_TIME : submitted, country }
    if (!this.#blocks.add(this.#partitionOf(clientId), header, row, readers)) return 'too-large'
    if (!isEarly) {
      this.#times.push(submitted)
      this.#clients.push(hashOfText(clientId))
    }
    routing.watches.types.see(this.#scanner.tape, row)
    routing.watches.paths.see(this.#scanner.tape, row)
    this.#scanner.keepStrings()
    return undefined
  }

  #weight(): number {
    return this.#blocks.size + this.#rejectedBytes
  }

  #isLate(submitted: number): boolean {
    const { lateBefore = submitted, lateDays } = this.#timeLimits
    if (submitted < lateBefore) return true
    if (!lateDays?.length) return false
    const day = dayOfMicros(submitted)
    return lateDays.some(({ from, until }) => from <= day && day < until)
  }

  /** Reads the clock only for a time that its last reading would reject. */
  #isInFuture(submitted: number): boolean {
    if (submitted > this.#tomorrow) this.#tomorrow = (this.#timeLimits.now ?? Date.now() * 1000) + MICROS_PER_DAY
    return submitted > this.#tomorrow
  }
}
