import { PingmillError } from '../util/errors.js'
import { OLDER_ERRORS } from './kafkajs.js'

/** Kafka could not be reached, or stayed unready, for longer than the caller would wait. It may yet come back. */
export class KafkaUnavailable extends PingmillError {
  override name = 'KafkaUnavailable'
}

/** A connection broke, so a request in flight may or may not have been carried out. */
export class ConnectionLost extends Error {
  override name = 'ConnectionLost'
}

/**
 * - `passing`: the same request may succeed in a moment.
 * - `fenced`: another producer has taken the transactional id, or the transaction ran out of time.
 * - `stale`: the producer, member or position is out of date, and a new one may succeed.
 * - `fatal`: only a change of settings, rights or data can help.
 */
export type ErrorKind = 'passing' | 'fenced' | 'stale' | 'fatal'

/** An error code that is not fatal. */
export class KafkaError extends Error {
  override name = 'KafkaError'
  readonly type: string
  readonly topic: string | undefined

  constructor(message: string, type: string, options?: ErrorOptions & { readonly topic?: string | undefined }) {
    super(message, options)
    this.type = type
    this.topic = options?.topic
  }
}

/** A fatal error code. Trying again cannot help, so it ends a job. */
export class KafkaRefusal extends PingmillError {
  override name = 'KafkaRefusal'
  readonly type: string

  constructor(message: string, type: string, options?: ErrorOptions) {
    super(message, options)
    this.type = type
  }
}

/** What a request is about, and the right that it takes there, for the message of an error. */
export interface Subject {
  readonly right: 'Read' | 'Write' | 'Create' | 'Delete' | 'Describe' | 'DescribeConfigs' | 'IdempotentWrite'
  readonly topic?: string
  readonly group?: string
  readonly transactionalId?: string
}

const words = (text: string): string[] => text.trim().split(/\s+/)

const FIRST_NEWER_CODE = 89
/** The codes that Kafka has added since kafkajs 2.2.4, in order, through Kafka 4.4. */
const NEWER_ERRORS = words(`
  THROTTLING_QUOTA_EXCEEDED PRODUCER_FENCED RESOURCE_NOT_FOUND DUPLICATE_RESOURCE UNACCEPTABLE_CREDENTIAL
  INCONSISTENT_VOTER_SET INVALID_UPDATE_VERSION FEATURE_UPDATE_FAILED PRINCIPAL_DESERIALIZATION_FAILURE
  SNAPSHOT_NOT_FOUND POSITION_OUT_OF_RANGE UNKNOWN_TOPIC_ID DUPLICATE_BROKER_REGISTRATION BROKER_ID_NOT_REGISTERED
  INCONSISTENT_TOPIC_ID INCONSISTENT_CLUSTER_ID TRANSACTIONAL_ID_NOT_FOUND FETCH_SESSION_TOPIC_ID_ERROR
  INELIGIBLE_REPLICA NEW_LEADER_ELECTED OFFSET_MOVED_TO_TIERED_STORAGE FENCED_MEMBER_EPOCH UNRELEASED_INSTANCE_ID
  UNSUPPORTED_ASSIGNOR STALE_MEMBER_EPOCH MISMATCHED_ENDPOINT_TYPE UNSUPPORTED_ENDPOINT_TYPE UNKNOWN_CONTROLLER_ID
  UNKNOWN_SUBSCRIPTION_ID TELEMETRY_TOO_LARGE INVALID_REGISTRATION TRANSACTION_ABORTABLE INVALID_RECORD_STATE
  SHARE_SESSION_NOT_FOUND INVALID_SHARE_SESSION_EPOCH FENCED_STATE_EPOCH INVALID_VOTER_KEY DUPLICATE_VOTER
  VOTER_NOT_FOUND INVALID_REGULAR_EXPRESSION REBOOTSTRAP_REQUIRED STREAMS_INVALID_TOPOLOGY
  STREAMS_INVALID_TOPOLOGY_EPOCH STREAMS_TOPOLOGY_FENCED SHARE_SESSION_LIMIT_REACHED GROUP_DELETION_FAILED
  STREAMS_TOPOLOGY_DESCRIPTION_UPDATE_FAILED CONTROLLER_ID_NOT_REGISTERED`)

/** A code that is newer than this client. */
const UNLISTED = 'UNLISTED_ERROR'

const PASSING = new Set([
  ...OLDER_ERRORS.filter(({ retriable }) => retriable).map(({ type }) => type),
  ...words(`
    BROKER_NOT_AVAILABLE THROTTLING_QUOTA_EXCEEDED UNKNOWN_TOPIC_ID INCONSISTENT_TOPIC_ID FETCH_SESSION_TOPIC_ID_ERROR
    SHARE_SESSION_NOT_FOUND INVALID_SHARE_SESSION_EPOCH SHARE_SESSION_LIMIT_REACHED REBOOTSTRAP_REQUIRED`),
])
const FENCED = new Set(['INVALID_PRODUCER_EPOCH', 'PRODUCER_FENCED'])
const STALE = new Set(
  words(`
    UNKNOWN ${UNLISTED} OFFSET_OUT_OF_RANGE OPERATION_NOT_ATTEMPTED
    ILLEGAL_GENERATION UNKNOWN_MEMBER_ID REBALANCE_IN_PROGRESS MEMBER_ID_REQUIRED GROUP_ID_NOT_FOUND
    FENCED_MEMBER_EPOCH STALE_MEMBER_EPOCH
    OUT_OF_ORDER_SEQUENCE_NUMBER DUPLICATE_SEQUENCE_NUMBER UNKNOWN_PRODUCER_ID INVALID_PRODUCER_ID_MAPPING
    INVALID_TXN_STATE TRANSACTION_COORDINATOR_FENCED TRANSACTION_ABORTABLE TRANSACTIONAL_ID_NOT_FOUND`),
)

function kindOfType(type: string): ErrorKind {
  if (PASSING.has(type)) return 'passing'
  if (FENCED.has(type)) return 'fenced'
  return STALE.has(type) ? 'stale' : 'fatal'
}

function resourcesOf({ topic, group, transactionalId }: Partial<Subject>): Record<string, string | undefined> {
  return {
    TOPIC_AUTHORIZATION_FAILED: topic && `the topic ${topic}`,
    GROUP_AUTHORIZATION_FAILED: group && `the group ${group}`,
    TRANSACTIONAL_ID_AUTHORIZATION_FAILED: transactionalId && `the transactional id ${transactionalId}`,
  }
}

export function errorOfCode(code: number, subject?: Subject, options?: ErrorOptions): KafkaError | KafkaRefusal {
  const older = OLDER_ERRORS.find((known) => known.code === code)
  const type = older?.type ?? NEWER_ERRORS[code - FIRST_NEWER_CODE] ?? UNLISTED
  const resources = resourcesOf(subject ?? {})
  const denied = type === 'CLUSTER_AUTHORIZATION_FAILED' ? 'the cluster' : resources[type]
  if (subject && denied) {
    return new KafkaRefusal(`Kafka refused a request: this user lacks ${subject.right} on ${denied}`, type, options)
  }
  const resource = Object.values(resources).find(Boolean)
  const request = resource ? `a request about ${resource}` : 'a request'
  const reason = `${type} (${older?.message ?? `code ${code}`})`
  return kindOfType(type) === 'fatal'
    ? new KafkaRefusal(`Kafka refused ${request} with ${reason}`, type, options)
    : new KafkaError(`${request} failed with ${reason}`, type, { ...options, topic: subject?.topic })
}

export function throwIfFailed(errorCode: number, subject?: Subject): void {
  if (errorCode !== 0) throw errorOfCode(errorCode, subject)
}

/** The name of Kafka's error code, from an error or any of its causes. */
export function typeOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined
  return 'type' in error ? String(error.type) : typeOf(error.cause)
}

/** Undefined for an error that is neither one of Kafka's codes nor a broken connection. */
export function kindOf(error: unknown): ErrorKind | undefined {
  if (error instanceof ConnectionLost) return 'passing'
  return error instanceof KafkaError || error instanceof KafkaRefusal ? kindOfType(error.type) : undefined
}

export function isPassing(error: unknown): boolean {
  return kindOf(error) === 'passing'
}

export function isFenced(error: unknown): boolean {
  return FENCED.has(typeOf(error) ?? '')
}

/** Whether Kafka's access rules forbid the request. */
export function isForbidden(error: unknown): error is Error {
  return typeOf(error)?.endsWith('_AUTHORIZATION_FAILED') ?? false
}
