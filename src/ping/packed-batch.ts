import { planForReaders } from './envelope.js'
import * as header from './headers.js'
import type { DecodedPing, Ping, PingList, Reader, RejectionReason } from './ping.js'
import { Tape, type TapeArrays } from './tape.js'
import { type ViewBuilder, viewBuilderFor } from './views.js'

/** A decoded batch in the form that passes between threads. */
export interface PackedBatch<Origin> {
  readonly tape: TapeArrays
  readonly headers: header.Headers
  readonly rejected: { readonly reason: RejectionReason; readonly origin: Origin; readonly bytes: Uint8Array }[]
  readonly ignored: Map<string, number>
  /** About how many bytes it takes. */
  readonly weight: number
}

/** What the pings of one kind in one batch have in common. */
interface Kind {
  readonly type: string
  readonly tape: Tape
  readonly builders: readonly (ViewBuilder | undefined)[]
}

class TapePing implements DecodedPing {
  readonly #kind: Kind
  readonly #row: number

  constructor(
    readonly type: string,
    readonly clientId: string,
    readonly documentId: string,
    readonly submitted: number,
    readonly country: string | null,
    kind: Kind,
    row: number,
  ) {
    this.#kind = kind
    this.#row = row
  }

  prefetch(): void {
    this.#kind.tape.prefetch(this.#row)
  }

  isReadBy(reader: number): boolean {
    return this.#kind.builders[reader] !== undefined
  }

  viewFor(reader: number): Ping | undefined {
    return this.#kind.builders[reader]?.(this.#kind.tape, this.#row, this)
  }
}

class TapePings implements PingList {
  readonly length: number
  readonly #headers: header.Headers
  readonly #kinds: readonly Kind[]

  constructor(headers: header.Headers, kinds: readonly Kind[]) {
    this.length = headers.numbers.length / header.NUMBERS_IN_A_HEADER
    this.#headers = headers
    this.#kinds = kinds
  }

  at(index: number): DecodedPing | undefined {
    return index >= 0 && index < this.length ? this.#build(index * header.NUMBERS_IN_A_HEADER) : undefined
  }

  *[Symbol.iterator](): Iterator<DecodedPing> {
    for (let index = 0; index < this.length; index++) yield this.#build(index * header.NUMBERS_IN_A_HEADER)
  }

  #build(at: number): DecodedPing {
    const { numbers, text } = this.#headers
    const kind = this.#kinds[numbers[at + header.AUDIENCE]]
    const documentId = numbers[at + header.DOCUMENT_ID] | 0
    const country = numbers[at + header.COUNTRY] | 0
    const countryEnd = numbers[at + header.COUNTRY_END] | 0
    return new TapePing(
      kind.type,
      text.slice(numbers[at + header.CLIENT_ID] | 0, documentId),
      text.slice(documentId, country),
      numbers[at + header.SUBMITTED],
      countryEnd < 0 ? null : text.slice(country, countryEnd),
      kind,
      numbers[at + header.ROW] | 0,
    )
  }
}

/** Turns batches that were packed for these same readers into pings. */
export class Unpacker {
  readonly #builders: readonly ViewBuilder[]

  constructor(readers: readonly Reader[]) {
    const plan = planForReaders(readers)
    this.#builders = readers.map(({ fields }) => viewBuilderFor(fields, plan))
  }

  pingsOf({ tape: arrays, headers }: PackedBatch<unknown>): PingList {
    const tape = new Tape(arrays)
    const kinds = headers.audiences.map(({ type, readers }) => ({
      type,
      tape,
      builders: this.#builders.map((build, reader) => (readers[reader] ? build : undefined)),
    }))
    return new TapePings(headers, kinds)
  }
}
