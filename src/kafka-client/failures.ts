import { PingmillError } from '../util/errors.js'
import { errorOfCode } from './kafkajs.js'

/** Kafka could not be reached, or stayed unready, for longer than the caller would wait. It may yet come back. */
export class KafkaUnavailable extends PingmillError {
  override name = 'KafkaUnavailable'
}

/** A connection broke, so a request in flight may or may not have been carried out. */
export class ConnectionLost extends Error {
  override name = 'ConnectionLost'
}

/** Kafka's error code, named as in kafkajs, from an error or any of its causes. */
export function typeOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined
  return 'type' in error ? String(error.type) : typeOf(error.cause)
}

export function throwIfFailed(errorCode: number): void {
  if (errorCode !== 0) throw errorOfCode(errorCode)
}

/** Whether the same request may succeed in a moment. */
export function isPassing(error: unknown): boolean {
  if (error instanceof ConnectionLost) return true
  return error instanceof Error && 'type' in error && 'retriable' in error && error.retriable === true
}

/** Whether another producer has taken the transactional id, or the transaction ran out of time. */
export function isFenced(error: unknown): boolean {
  return typeOf(error) === 'INVALID_PRODUCER_EPOCH'
}

/** Whether Kafka's access rules forbid the request. */
export function isForbidden(error: unknown): boolean {
  return typeOf(error)?.endsWith('_AUTHORIZATION_FAILED') ?? false
}
