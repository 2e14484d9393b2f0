// Requests in Kafka's flexible encoding (KIP-482), for the versions and calls that kafkajs lacks.
import { Decoder, Encoder, type Exchange } from './kafkajs.js'

export interface Api {
  readonly apiName: string
  readonly apiKey: number
  readonly apiVersion: number
}

export class FlexibleWriter {
  readonly encoder = new Encoder()

  text(value: string): void {
    this.encoder.writeUVarIntString(value)
  }

  array<Item>(items: readonly Item[], write: (item: Item) => void): void {
    this.encoder.writeUVarInt(items.length + 1)
    for (const item of items) write(item)
  }

  structs<Item>(items: readonly Item[], write: (item: Item) => void): void {
    this.array(items, (item) => {
      write(item)
      this.noTags()
    })
  }

  noTags(): void {
    this.encoder.writeUVarInt(0)
  }
}

export class FlexibleReader extends Decoder {
  long(): bigint {
    return BigInt(this.readInt64().toString())
  }

  /** Null reads as empty. */
  text(): string {
    return this.readBytes(Math.max(this.readUVarInt() - 1, 0))?.toString() ?? ''
  }

  array<Item>(read: () => Item): Item[] {
    return Array.from({ length: Math.max(this.readUVarInt() - 1, 0) }, read)
  }

  structs<Item>(read: () => Item): Item[] {
    return this.array(() => {
      const item = read()
      this.skipTags()
      return item
    })
  }

  skipTags(): void {
    for (let count = this.readUVarInt(); count > 0; count--) {
      this.readUVarInt()
      this.forward(this.readUVarInt())
    }
  }
}

/** `read` starts after the throttle time, which comes first in each of these answers. */
export function flexible<Body>(
  api: Api,
  write: (writer: FlexibleWriter) => void,
  read: (reader: FlexibleReader) => Body,
): Exchange<{ throttleTime: number; body: Body }> {
  const encode = async (): Promise<Encoder> => {
    const writer = new FlexibleWriter()
    // kafkajs writes the older header, which lacks only these tags.
    writer.noTags()
    write(writer)
    writer.noTags()
    return writer.encoder
  }
  const decode = async (bytes: Buffer): Promise<{ throttleTime: number; body: Body }> => {
    const reader = new FlexibleReader(bytes)
    reader.skipTags()
    return { throttleTime: reader.readInt32(), body: read(reader) }
  }
  return { request: { ...api, encode }, response: { decode } }
}
