import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { UsageError } from '../../src/util/errors.js'
import { WorkerPool } from '../../src/util/worker-pool.js'

const NO_RECORDS = { memory: new ArrayBuffer(0), lengths: [], times: [], attributes: [] }
const poolOf = (worker, limits = DEFAULT_LIMITS) =>
  new WorkerPool(worker, { threads: 1 }).configure({ topologies: [], projections: [], limits })
const failureOf = (promise) => promise.then(() => assert.unreachable()).catch((error) => error)

test('a thread that crashes fails its own job, and the next job gets a new thread', async () => {
  const pool = poolOf('decode')
  const [crash, { batches }] = await Promise.all([
    failureOf(pool.run('decode', { ...NO_RECORDS, lengths: [1] }, {})),
    pool.run('decode', NO_RECORDS, {}),
  ]).finally(() => pool.close())
  assert.is(crash.name, 'RangeError')
  assert.is(batches.length, 1)
})

test('an error for the user keeps its class on the way from a thread', async () => {
  const pool = poolOf('decode', { ...DEFAULT_LIMITS, maxRecordBytes: 1 << 30 })
  const error = await failureOf(pool.run('decode', NO_RECORDS, {})).finally(() => pool.close())
  assert.instance(error, UsageError)
  assert.match(error.message, '--max-record-size')
})

test('a crash fails every stream, so that none ends short in silence', async () => {
  const pool = poolOf('splits')
  const streams = [pool.stream('read', null), pool.stream('read', null)]
  const errors = await Promise.all(streams.map((stream) => failureOf(stream[Symbol.asyncIterator]().next())))
  await pool.close()
  assert.equal(
    errors.map(({ name }) => name),
    ['TypeError', 'TypeError'],
  )
})

test.run()
