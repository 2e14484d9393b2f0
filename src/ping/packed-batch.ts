import type { Audience } from './audience.js'
import { planForReaders } from './envelope.js'
import type { DecodedPing, Ping, Reader, RejectionReason } from './ping.js'
import { Tape, type TapeArrays } from './tape.js'
import { type ViewBuilder, viewBuilderFor } from './views.js'

/** The headers of some pings, an array for each part: threads pass those far faster than objects. */
export interface PingColumns {
  readonly rows: number[]
  readonly audiences: Audience[]
  readonly clientIds: string[]
  readonly documentIds: string[]
  readonly submitted: number[]
  readonly countries: (string | null)[]
}

/** A decoded batch in the form that passes between threads. */
export interface PackedBatch<Origin> {
  readonly tape: TapeArrays
  readonly pings: PingColumns
  readonly rejected: { readonly reason: RejectionReason; readonly origin: Origin; readonly bytes: Uint8Array }[]
  readonly ignored: Map<string, number>
  /** About how many bytes it takes. */
  readonly weight: number
}

/** What the pings of one kind in one batch have in common. */
interface Shared {
  readonly tape: Tape
  readonly builders: readonly (ViewBuilder | undefined)[]
}

class TapePing implements DecodedPing {
  readonly #shared: Shared
  readonly #row: number

  constructor(
    readonly type: string,
    readonly clientId: string,
    readonly documentId: string,
    readonly submitted: number,
    readonly country: string | null,
    shared: Shared,
    row: number,
  ) {
    this.#shared = shared
    this.#row = row
  }

  prefetch(): void {
    this.#shared.tape.prefetch(this.#row, this.documentId)
  }

  isReadBy(reader: number): boolean {
    return this.#shared.builders[reader] !== undefined
  }

  viewFor(reader: number): Ping | undefined {
    return this.#shared.builders[reader]?.(this.#shared.tape, this.#row, this)
  }
}

/** Turns batches that were packed for these same readers into pings. */
export class Unpacker {
  readonly #builders: readonly ViewBuilder[]

  constructor(readers: readonly Reader[]) {
    const plan = planForReaders(readers)
    this.#builders = readers.map(({ fields }) => viewBuilderFor(fields, plan))
  }

  pingsOf(batch: PackedBatch<unknown>): DecodedPing[] {
    const tape = new Tape(batch.tape)
    const { rows, audiences, clientIds, documentIds, submitted, countries } = batch.pings
    const sharedBy = new Map<Audience, Shared>()
    return audiences.map((audience, at) => {
      let shared = sharedBy.get(audience)
      if (!shared) {
        shared = {
          tape,
          builders: this.#builders.map((build, reader) => (audience.readers[reader] ? build : undefined)),
        }
        sharedBy.set(audience, shared)
      }
      return new TapePing(audience.type, clientIds[at], documentIds[at], submitted[at], countries[at], shared, rows[at])
    })
  }
}
