// Decoded pings wait as bytes, which pass cheaply between threads, into a file or over Kafka, and give the collector
// nothing to copy. A ping in a block is, with all numbers little-endian:
//
//   its length                      32 bits
//   its submission time             a double
//   the lengths of its two ids      16 bits each
//   client id, document id          UTF-8
//   its type                        a cell (cells.ts)
//   sections                        for each reader that reads it, the country and that reader's fields, as cells
//   where each section starts       32 bits each, from the last reader to the first; 0 if there is none
export const SUBMITTED_AT = 4
export const CLIENT_LENGTH_AT = 12
export const DOCUMENT_LENGTH_AT = 14
export const IDS_AT = 16
export const BYTES_IN_A_PLACE = 4

export interface Block {
  readonly strings: readonly string[]
  /** Each client's are in input order. */
  readonly pings: Uint8Array
}

export function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length)
}
