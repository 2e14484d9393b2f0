import { connect, isIP, type OnReadOpts, type Socket } from 'node:net'
import { type ConnectionOptions, connect as connectTls } from 'node:tls'

const SIZE_BYTES = 4
/** The first bytes of TLS or HTTP read as a larger size than this. */
const LARGEST_ANSWER = 256 << 20
const KEEP_ALIVE_MS = 60_000

const LARGE_ANSWER = 1 << 20
const MOST_SPARES = 8

let spares: ArrayBufferLike[] = []

function allocate(bytes: number): Buffer {
  if (bytes < LARGE_ANSWER) return Buffer.allocUnsafe(bytes)
  const spare = spares.find(({ byteLength }) => byteLength >= bytes && byteLength <= bytes + 2 * LARGE_ANSWER)
  spares = spares.filter((other) => other !== spare)
  return Buffer.from(spare ?? Buffer.allocUnsafeSlow(bytes + LARGE_ANSWER / 4).buffer, 0, bytes)
}

/** Reuses the memory of an answer, given any part of it. Every 20 MB or so left to the collector costs a full GC. */
export function recycle({ buffer }: Buffer): void {
  if (buffer.byteLength >= LARGE_ANSWER && !spares.includes(buffer)) spares = [buffer, ...spares].slice(0, MOST_SPARES)
}

export interface SocketRequest {
  readonly host: string
  readonly port: number
  readonly ssl: ConnectionOptions | null
  onConnect(): void
}

/**
 * A socket whose every `data` event is one whole answer, read straight into its buffer. Given the usual small chunks,
 * kafkajs copies a fetch once more, and the garbage that leaves costs more than scanning the pings.
 */
export function openSocket({ host, port, ssl, onConnect }: SocketRequest): Socket {
  const size = Buffer.alloc(SIZE_BYTES)
  let target: Buffer = size
  let filled = 0
  const onread: OnReadOpts = {
    buffer: () => target.subarray(filled),
    callback(count): boolean {
      filled += count
      if (filled < target.length) return true
      if (target !== size) {
        const answer = target
        target = size
        filled = 0
        socket.emit('data', answer)
      } else if (size.readUInt32BE() > 0 && size.readUInt32BE() <= LARGEST_ANSWER) {
        target = allocate(SIZE_BYTES + size.readUInt32BE())
        size.copy(target)
      } else {
        filled = 0
        socket.destroy(new Error('it does not answer as Kafka does; it may need TLS'))
      }
      return true
    },
  }
  const address = { host, port, onread }
  const socket = ssl
    ? connectTls({ ...address, ...(!isIP(host) && { servername: host }), ...ssl }, onConnect)
    : connect(address, onConnect)
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS)
}
