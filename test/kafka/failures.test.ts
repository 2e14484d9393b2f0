import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { limitOf } from '../../src/kafka-client/admin.js'
import { errorOfCode, kindOf } from '../../src/kafka-client/failures.js'
import { backoffMs } from '../../src/util/concurrency.js'
import { PingmillError } from '../../src/util/errors.js'

test('error codes are named and classed, also those that are newer than kafkajs', () => {
  // The numbers are those of org.apache.kafka.common.protocol.Errors.
  for (const [code, type, kind] of [
    [-1, 'UNKNOWN', 'stale'],
    [10, 'MESSAGE_TOO_LARGE', 'fatal'],
    [19, 'NOT_ENOUGH_REPLICAS', 'passing'],
    [35, 'UNSUPPORTED_VERSION', 'fatal'],
    [47, 'INVALID_PRODUCER_EPOCH', 'fenced'],
    [59, 'UNKNOWN_PRODUCER_ID', 'stale'],
    [81, 'GROUP_MAX_SIZE_REACHED', 'fatal'],
    [87, 'INVALID_RECORD', 'fatal'],
    [89, 'THROTTLING_QUOTA_EXCEEDED', 'passing'],
    [90, 'PRODUCER_FENCED', 'fenced'],
    [100, 'UNKNOWN_TOPIC_ID', 'passing'],
    [120, 'TRANSACTION_ABORTABLE', 'stale'],
    [136, 'CONTROLLER_ID_NOT_REGISTERED', 'fatal'],
    [9999, 'UNLISTED_ERROR', 'stale'],
  ]) {
    const error = errorOfCode(code)
    assert.equal([error.type, kindOf(error), error instanceof PingmillError], [type, kind, kind === 'fatal'])
  }
})

test('pauses double up to a limit, and differ between clients', () => {
  for (const [failures, most] of [
    [1, 10],
    [4, 80],
    [5000, 1000],
  ]) {
    const pauses = Array.from({ length: 50 }, () => backoffMs(failures, 10, 1000))
    assert.ok(pauses.every((ms) => ms >= most / 2 && ms <= most))
    assert.ok(new Set(pauses).size > 1)
  }
})

test("Redpanda's delete.retention.ms=-1 is no limit", () => {
  assert.equal(['-1', '0', '86400000'].map(limitOf), [Number.POSITIVE_INFINITY, 0, 86_400_000])
})

test.run()
