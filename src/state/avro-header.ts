// A value on a topic is Avro after a header that names its schema: a registry's id in Confluent's framing, or the
// schema's fingerprint in Avro's single-object encoding.

const CONFLUENT = { first: 0x00, bytes: 5 }
const SINGLE_OBJECT = { first: 0xc3, bytes: 10 }

export function confluentHeader(id: number): Buffer {
  const header = Buffer.alloc(CONFLUENT.bytes)
  header.writeInt32BE(id, 1)
  return header
}

/** Undefined if the value starts with neither header. */
export function headerOf(value: Buffer): Buffer | undefined {
  const framing = [CONFLUENT, SINGLE_OBJECT].find(({ first, bytes }) => value[0] === first && value.length >= bytes)
  return framing && value.subarray(0, framing.bytes)
}

/** What follows the header of a value that has one. */
export function avroIn(value: Buffer): Buffer {
  return value.subarray(headerOf(value)?.length)
}

/** The registry's id in a header, if it holds one. */
export function registryIdOf(header: Buffer): number | undefined {
  return header[0] === CONFLUENT.first ? header.readInt32BE(1) : undefined
}
