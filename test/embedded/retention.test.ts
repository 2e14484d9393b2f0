import { mkdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { MICROS_PER_DAY } from '../../src/api/time.js'
import { Retention, retentionShownBy } from '../../src/runtime/common/retention.js'
import { ControlFiles } from '../../src/runtime/embedded/control-files.js'
import { withTemporaryState } from '../../src/runtime/embedded/job.js'
import { EmbeddedRuntime } from '../../src/runtime/embedded/runtime.js'
import { Problems } from '../../src/tasks/problems.js'

const MINUTE = 60e6

async function started(folder, retentionDays, clock, isService = true) {
  const problems = new Problems(() => {})
  const retention = new Retention(await ControlFiles.open(folder), { problems, retentionDays, now: () => clock.now })
  await retention.adopt({ isService, unrecorded: undefined })
  return { retention, kinds: () => problems.open.map(({ kind }) => kind) }
}

test('left out, retention stays what it was, and only a new state takes a default', async () => {
  const daysAfter = (...starts) =>
    withTemporaryState(async (folder) => {
      const days = []
      for (const [given, isService] of starts)
        days.push((await started(folder, given, { now: 0 }, isService)).retention.days)
      return days
    })
  assert.equal(await daysAfter([undefined, true], [undefined, false]), [35, 35])
  assert.equal(await daysAfter([undefined, false], [undefined, true]), [Infinity, Infinity])
  assert.equal(
    await daysAfter([3, true], [90, true], [undefined, true], [7, false], [undefined, true]),
    [3, 90, 90, 7, 7],
  )
})

test('a shorter one is a warning for an hour from the first start that gave it', () =>
  withTemporaryState(async (folder) => {
    const clock = { now: 0 }
    await started(folder, undefined, clock)
    await started(folder, 3, clock)
    clock.now = 59 * MINUTE
    const { retention, kinds } = await started(folder, 3, clock)
    assert.equal([retention.days, kinds()], [35, ['retention-shortened']])
    clock.now = 60 * MINUTE
    await retention.review()
    assert.equal([retention.days, kinds()], [3, []])
  }))

test('a start without it cancels the change, however late, and the next one waits a whole hour', () =>
  withTemporaryState(async (folder) => {
    const clock = { now: 0 }
    await started(folder, undefined, clock)
    await started(folder, 3, clock)
    clock.now = 600 * MINUTE
    const plain = await started(folder, undefined, clock)
    assert.equal([plain.retention.days, plain.kinds()], [35, []])
    assert.is((await started(folder, 3, clock)).retention.days, 35)
  }))

test('without a record, a state of jobs is unlimited, and that of a service is as its seals show', () =>
  withTemporaryState(async (folder) => {
    const open = async (use = async (_) => {}) => {
      rmSync(join(folder, 'control'), { recursive: true, force: true })
      const runtime = await EmbeddedRuntime.open({
        folder,
        topologies: [],
        problems: new Problems(() => {}),
        isService: true,
      })
      await use(runtime).finally(() => runtime.close())
      return runtime.retention.days
    }
    await open(async (runtime) => {
      await runtime.advanceWatermark(1000.5 * MICROS_PER_DAY)
      await runtime.seal(910 * MICROS_PER_DAY)
    })
    mkdirSync(join(folder, 'spool'))
    assert.is(await open(), 90)
    rmSync(join(folder, 'spool'), { recursive: true })
    assert.is(await open(), Infinity)
    assert.is(retentionShownBy({ watermark: 1000.5 * MICROS_PER_DAY, sealedThrough: 965 * MICROS_PER_DAY }), 35)
  }))

test.run()
