// kafkajs's connections, authentication and protocol messages. Its producer and consumer are left out, since both
// can break exactly-once without an error. These are its inner modules, so its version is pinned.
import { createRequire } from 'node:module'
import type { Socket } from 'node:net'
import type { KafkaConnection } from './connection.js'
import { openSocket, type SocketRequest } from './socket.js'

const require = createRequire(import.meta.url)
const inner = <Module>(path: string): Module => require(`kafkajs/src/${path}`)

export interface Exchange<Answer> {
  readonly request: { apiKey: number; apiVersion: number; apiName: string; encode(): Promise<{ buffer: Buffer }> }
  /** `parse` throws the error codes in an answer. */
  readonly response: { decode(bytes: Buffer): Promise<Answer>; parse?(answer: Answer): Promise<Answer> }
}

interface Connection {
  chunks: Buffer[]
  send<Answer>(exchange: Exchange<Answer>): Promise<Answer>
  rejectRequests(error: Error): void
}

export interface Broker {
  readonly connectionPool: { readonly pool: readonly [Connection, Connection] }
  readonly versions: Record<number, { minVersion: number; maxVersion: number } | undefined>
  connect(): Promise<void>
  lookupRequest<Answer>(apiKey: number, versions: unknown): (parameters: object) => Exchange<Answer>
}

export interface Encoder {
  readonly buffer: Buffer
  writeInt16(value: number): Encoder
  writeInt32(value: number): Encoder
  writeInt64(value: string): Encoder
  writeBoolean(value: boolean): Encoder
  writeUVarInt(value: number): Encoder
  writeUVarIntString(value: string): Encoder
  writeString(value: string | null): Encoder
  writeBytes(value: Buffer): Encoder
}

export interface Decoder {
  readInt16(): number
  readInt32(): number
  readInt64(): { toString(): string }
  readString(): string
  readUVarInt(): number
  /** Reads the length too, unless it is given. */
  readBytes(length?: number): Buffer | null
  forward(bytes: number): void
  readArray<Item>(read: (decoder: Decoder) => Item): Item[]
}

interface RequestQueue {
  readonly pending: readonly unknown[]
  scheduleCheckPendingRequests(this: RequestQueue): void
}

export const Encoder = inner<new (initialSize?: number) => Encoder>('protocol/encoder')
export const Decoder = inner<new (bytes: Buffer) => Decoder>('protocol/decoder')
export const API_KEYS = inner<Record<string, number>>('protocol/requests/apiKeys')
export const { requests: REQUESTS } = inner<{ requests: Record<string, unknown> }>('protocol/requests')
export const { errorCodes: OLDER_ERRORS } = inner<{
  errorCodes: readonly { type: string; code: number; retriable: boolean; message: string }[]
}>('protocol/error')
export const { MemberMetadata, MemberAssignment } =
  inner<typeof import('kafkajs').AssignerProtocol>('consumer/assignerProtocol')
export const fetchRequest = inner<(parameters: object) => Exchange<never>['request']>(
  'protocol/requests/fetch/v10/request',
)
export const murmur2 = inner<(key: Buffer) => number>('producer/partitioners/default/murmur2')

// Without this patch, each idle kafkajs connection re-arms a timer a thousand times a second.
const queue = inner<{ prototype: RequestQueue }>('network/requestQueue').prototype
const scheduleCheck = queue.scheduleCheckPendingRequests
queue.scheduleCheckPendingRequests = function (): void {
  if (this.pending.length > 0) scheduleCheck.call(this)
}

const BrokerClass = inner<new (options: object) => Broker>('broker')
const ConnectionPool = inner<new (options: object) => unknown>('network/connectionPool')
const ignore = (): void => {}
const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore, namespace: (): object => logger }

/** A broker that is not connected yet. `sasl` is in kafkajs's form. `onSocket` is given its socket when it opens. */
export function brokerAt(
  address: string,
  connection: KafkaConnection,
  sasl: object | undefined,
  onSocket: (socket: Socket) => void,
): Broker {
  const { tls, clientId } = connection
  const colon = address.lastIndexOf(':')
  const socketFactory = (request: SocketRequest): Socket => {
    const socket = openSocket(request)
    // kafkajs keeps the empty rest of each answer, and would copy the next one to join the two.
    socket.on('data', () => (broker.connectionPool.pool[0].chunks = []))
    onSocket(socket)
    return socket
  }
  const connectionPool = new ConnectionPool({
    host: address.slice(0, colon).replace(/^\[(.*)\]$/, '$1'),
    port: Number(address.slice(colon + 1)),
    ssl: tls === true ? {} : tls || null,
    sasl,
    clientId,
    connectionTimeout: 10_000,
    // kafkajs logs in again before a request that comes this close to the end of a session (KIP-368).
    reauthenticationThreshold: 2000,
    // kafkajs's own timeout check polls every 100 ms on every connection.
    enforceRequestTimeout: false,
    requestTimeout: 0,
    socketFactory,
    logger,
  })
  const broker = new BrokerClass({ connectionPool, logger })
  return broker
}
