// Decoded pings wait as bytes, which pass cheaply between threads, into a file or over Kafka, and give the garbage
// collector nothing to copy. The kernel's block-layout.ts has their format.

export interface Block {
  readonly strings: readonly string[]
  /** Each client's pings are in input order. */
  readonly pings: Uint8Array
}

export function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length)
}

export interface Kind {
  readonly type: string
  readonly app: string | null
}

export function kindText({ type, app }: Kind): string {
  return app === null ? type : `${type}\n${app}`
}

/** Most pings are of the same kind as the last. */
let lastParsed: Kind & { readonly text: string } = { text: '', type: '', app: null }

export function parseKind(text: string): Kind {
  if (text === lastParsed.text) return lastParsed
  const end = text.indexOf('\n')
  lastParsed = end < 0 ? { text, type: text, app: null } : { text, type: text.slice(0, end), app: text.slice(end + 1) }
  return lastParsed
}

/** About how much memory one of a block's strings takes. */
export function bytesOfString(text: string): number {
  return 32 + text.length
}

export function varintAt(bytes: Uint8Array, start: number): number {
  let value = 0
  for (let at = start, shift = 0; ; shift += 7) {
    value |= (bytes[at] & 127) << shift
    if (bytes[at++] < 128) return value
  }
}

/** Gives equal strings of many blocks one copy, which saves memory, stays in the cache, and is hashed once. */
export class SharedStrings {
  readonly #copies = new Map<string, string>()

  share(strings: readonly string[]): string[] {
    return strings.map((text) => {
      const known = this.#copies.get(text)
      if (known === undefined) this.#copies.set(text, text)
      return known ?? text
    })
  }
}
