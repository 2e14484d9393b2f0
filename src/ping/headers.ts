// The headers of a batch's pings, as a few numbers each and one string for all. Threads pass those far faster than
// objects, and the collector has nothing to copy while they wait to be folded.
import type { Audience } from './audience.js'

export const ROW = 0
export const AUDIENCE = 1
export const SUBMITTED = 2
/** These are places in `text`. Each part ends where the next starts. */
export const CLIENT_ID = 3
export const DOCUMENT_ID = 4
export const COUNTRY = 5
/** -1 if there is no country. */
export const COUNTRY_END = 6
export const NUMBERS_IN_A_HEADER = 7

export interface Headers {
  readonly numbers: Float64Array<ArrayBuffer>
  readonly text: string
  readonly audiences: readonly Audience[]
}

export class HeaderWriter {
  readonly #numbers: number[] = []
  readonly #audiences: Audience[] = []
  #text = ''

  /** About how much memory the headers will take. */
  get bytes(): number {
    return 8 * this.#numbers.length + this.#text.length
  }

  add(
    row: number,
    audience: Audience,
    submitted: number,
    clientId: string,
    documentId: string,
    country: string | null,
  ): void {
    const known = this.#audiences.lastIndexOf(audience)
    const start = this.#text.length
    const idsEnd = start + clientId.length + documentId.length
    this.#text += clientId + documentId + (country ?? '')
    const countryEnd = country === null ? -1 : this.#text.length
    const number = known < 0 ? this.#audiences.push(audience) - 1 : known
    this.#numbers.push(row, number, submitted, start, start + clientId.length, idsEnd, countryEnd)
  }

  finish(): Headers {
    return { numbers: new Float64Array(this.#numbers), text: this.#text, audiences: this.#audiences }
  }
}
