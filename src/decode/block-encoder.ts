import { DELETION_REQUEST } from '../api/ping.js'
import { MICROS_PER_DAY } from '../api/time.js'
import { BLANK, NOT_JSON, TOO_DEEP, TOO_LARGE } from '../kernels/scanner/layout.js'
import type { Block } from './block.js'
import { BlockWriter } from './block-writer.js'
import { sortBlock } from './by-client.js'
import {
  type Attributes,
  type Envelope,
  EnvelopeReader,
  LONGEST_ID,
  normalId,
  PLACEHOLDER_CLIENT_ID,
  planForProjections,
} from './envelope.js'
import {
  DEAD_LETTER_BYTES,
  isBlank,
  type Limits,
  type Projection,
  type RawRecord,
  type Rejection,
  type RejectionReason,
  splitDumpLine,
} from './records.js'
import { Router } from './routing.js'
import { FULL_TAPE_BYTES, Scanner } from './scanner.js'
import { type Survey, Surveyor } from './survey.js'

/** Both times are in microseconds since 1970. */
export interface TimeLimits {
  /** A ping submitted before this is rejected as late, unless it is a deletion request. */
  readonly lateBefore?: number
  /** A ping submitted more than a day after this is rejected, unless it is a deletion request. The default is this machine's clock. */
  readonly now?: number
}

/** The outcome of a run of records, in a form that passes between threads. Each is a ping, rejected or ignored. */
export interface EncodedBatch<Encoded = Block> {
  /** By partition; those that have no ping are left out. */
  readonly blocks: ReadonlyMap<number, Encoded>
  /** When each ping was submitted, in input order, but for deletion requests from the future. */
  readonly times: number[]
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

function reasonFor(outcome: number): RejectionReason {
  return outcome === TOO_LARGE ? 'too-large' : outcome === TOO_DEEP ? 'too-deep' : 'not-json'
}

/** Writes each record into a block as a ping, or counts it as ignored, or rejects it. */
export class BlockEncoder {
  readonly #limits: Limits
  readonly #scanner: Scanner
  readonly #envelopes: EnvelopeReader
  readonly #router: Router
  readonly #surveyor = new Surveyor()
  readonly #partitionOf: (clientId: string) => number
  readonly #blocks = new Map<number, BlockWriter>()
  #times: number[] = []
  #rejected: NumberedRejection[] = []
  #ignored = new Map<string, number>()
  #weight = 0
  #timeLimits: TimeLimits = {}
  #tomorrow = Number.NEGATIVE_INFINITY

  constructor(projections: readonly Projection[], limits: Limits, partitionOf: (clientId: string) => number = () => 0) {
    const plan = planForProjections(projections)
    this.#limits = limits
    this.#scanner = new Scanner(plan, limits)
    this.#envelopes = new EnvelopeReader(plan, this.#scanner.tape)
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
    return this.#weight >= FULL_BATCH_BYTES || this.#scanner.keptBytes >= FULL_TAPE_BYTES
  }

  /** Adds the line at `start` of `lines`, unless it is blank, and returns where the next one starts. */
  addLine(start: number, index: number, fileTime: number): number {
    const outcome = this.#scanner.scanLine(start)
    const newline = this.#scanner.endOfLine
    if (outcome === BLANK) return newline + 1
    const end = this.lines[newline - 1] === CARRIAGE_RETURN ? newline - 1 : newline
    let verdict: Verdict
    if (end - start > this.#limits.maxRecordBytes) verdict = 'too-large'
    else if (outcome !== NOT_JSON) verdict = this.#addRecord(outcome, undefined)
    else if (!isBlank(this.lines.subarray(start, end)))
      verdict = this.#addDumpLine(this.lines.subarray(start, end), fileTime)
    if (verdict) this.reject(verdict, this.lines.subarray(start, end), index)
    else if (this.#surveyor.wantsRecord) this.#surveyor.describeFirst(this.lines.subarray(start, end), index)
    return newline + 1
  }

  /** Adds one record, and returns why if it is rejected. */
  add({ bytes, attributes, time }: Omit<RawRecord, 'origin'>, index: number): Verdict {
    let verdict: Verdict
    if (attributes) verdict = this.#addPing(this.#scanner.scanBody(bytes), attributes, time)
    else if (splitDumpLine(bytes)) verdict = this.#addDumpLine(bytes, time)
    else verdict = this.#addRecord(this.#scanner.scanBody(bytes), time)
    if (verdict) this.reject(verdict, bytes, index)
    else if (this.#surveyor.wantsRecord) this.#surveyor.describeFirst(bytes, index)
    return verdict
  }

  reject(reason: RejectionReason, record: Uint8Array, index: number): void {
    const bytes = new Uint8Array(record.subarray(0, DEAD_LETTER_BYTES))
    this.#scanner.discard()
    if (reason === 'not-json') this.#surveyor.describeFirst(bytes, index)
    this.#rejected.push({ reason, index, bytes })
    this.#weight += bytes.length + OVERHEAD_BYTES
  }

  /** Each block is sorted by client, unless `keepOrder`. */
  take(keepOrder = false): EncodedBatch {
    const used = [...this.#blocks].filter(([, writer]) => writer.end > 0)
    const batch = {
      blocks: new Map(used.map(([partition, writer]) => [partition, writer.take()])),
      times: this.#times,
      rejected: this.#rejected,
      ignored: this.#ignored,
      survey: this.#surveyor.take(),
      weight: this.#weight,
    }
    this.#times = []
    this.#rejected = []
    this.#ignored = new Map()
    this.#weight = 0
    this.#scanner.clear()
    if (!keepOrder) for (const block of batch.blocks.values()) sortBlock(block)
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
        this.add(records[at], first + at)
        if (this.isFull) batches.push(this.take(options.keepOrder))
      }
    } finally {
      // Even after an error, so that nothing is left over for the next call.
      batches.push(this.take(options.keepOrder))
    }
    return batches
  }

  // Below, `scanned` is what the scanner returned: a row of the tape, or a failure of layout.ts.

  #addRecord(scanned: number, time: RawRecord['time']): Verdict {
    const edge = scanned > 0 ? this.#envelopes.edgeMessage(scanned) : undefined
    if (!edge) return this.#addPing(scanned, undefined, time)
    this.#scanner.discard()
    return this.#addPing(this.#scanner.scanBody(edge.body), edge.attributes, time)
  }

  #addPing(scanned: number, attributes: Attributes | undefined, time: RawRecord['time']): Verdict {
    return scanned > 0
      ? this.#addScanned(scanned, this.#envelopes.ofPing(scanned, attributes, time))
      : reasonFor(scanned)
  }

  #addDumpLine(bytes: Uint8Array, time: RawRecord['time']): Verdict {
    const line = splitDumpLine(bytes)
    if (!line) return 'not-json'
    const scanned = this.#scanner.scan(line.json)
    return scanned > 0
      ? this.#addScanned(scanned, this.#envelopes.ofDumpLine(scanned, line.id, time))
      : reasonFor(scanned)
  }

  #addScanned(row: number, envelope: Envelope): Verdict {
    const routing = this.#router.route(envelope)
    this.#surveyor.meet(envelope, typeof routing !== 'string')
    if (typeof routing === 'string') {
      this.#scanner.discard()
      this.#ignored.set(routing, (this.#ignored.get(routing) ?? 0) + 1)
      return undefined
    }
    const clientId = normalId(envelope.clientId) ?? normalId(envelope.otherClientId)
    const documentId = normalId(envelope.documentId)
    const { submitted } = envelope
    if (clientId === null) return 'no-client-id'
    if (clientId === PLACEHOLDER_CLIENT_ID) return 'placeholder-client-id'
    if (documentId === null) return 'no-document-id'
    if (clientId.length > LONGEST_ID || documentId.length > LONGEST_ID) return 'too-large'
    if (submitted === null || submitted < Number.MIN_SAFE_INTEGER) return 'no-time'
    const isEarly = this.#isInFuture(submitted)
    if (isEarly && routing.type !== DELETION_REQUEST) return 'future-time'
    if (submitted < (this.#timeLimits.lateBefore ?? submitted) && routing.type !== DELETION_REQUEST) return 'late'

    const block = this.#blockFor(this.#partitionOf(clientId))
    const sizeBefore = block.size
    // A wrong clock must close no window, and a deletion does not depend on its time.
    const header = { type: routing.type, clientId, documentId, submitted: isEarly ? 0 : submitted }
    block.add(header, envelope.country, this.#scanner.tape, row, routing.writers)
    this.#weight += block.size - sizeBefore
    if (!isEarly) this.#times.push(submitted)
    routing.watch.see(this.#scanner.tape, row)
    this.#scanner.keepStrings()
    return undefined
  }

  #blockFor(partition: number): BlockWriter {
    const known = this.#blocks.get(partition)
    const block = known ?? new BlockWriter()
    if (!known) this.#blocks.set(partition, block)
    return block
  }

  /** Reads the clock only for a time that its last reading would reject. */
  #isInFuture(submitted: number): boolean {
    if (submitted > this.#tomorrow) this.#tomorrow = (this.#timeLimits.now ?? Date.now() * 1000) + MICROS_PER_DAY
    return submitted > this.#tomorrow
  }
}
