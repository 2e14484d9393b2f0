import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { coverageOf } from '../../src/engine/coverage.js'
import { NEVER } from '../../src/engine/expiry.js'
import { days } from '../../src/index.js'
import { openDestinations } from '../../src/sinks/destination.js'
import { Problems } from '../../src/tasks/problems.js'
import { SinkTask } from '../../src/tasks/sink-task.js'
import { FIRST_CHECKPOINT } from '../../src/tasks/task.js'
import { daily, memoryLedger, SUNDAY, startOf, Words } from '../sinks/support.js'
import { scratch } from '../support/scratch.js'

/** Its clock moves only when it is told to, and by `secondsToWrite` for each window that is written. */
async function startTask(secondsToWrite) {
  const [out, source] = [scratch(), new Words({ [SUNDAY]: ['first'], [SUNDAY + 1]: ['next'] })]
  let seconds = 0
  const files = (view) => {
    seconds += secondsToWrite
    return daily.files(view)
  }
  const topologies = [{ name: 'words', period: days(), tables: daily.reads, outputs: [{ ...daily, files }] }]
  const options = {
    source,
    ledger: memoryLedger(),
    destinations: await openDestinations([out]),
    now: () => seconds * 1e6,
  }
  const task = new SinkTask({ topologies, problems: new Problems(() => {}) }, FIRST_CHECKPOINT, options)
  const coverage = coverageOf([FIRST_CHECKPOINT.beginning], [], [])
  const wordAt = async (time, { day = SUNDAY + 1, only = 'closed' } = {}) => {
    seconds = time
    await task.process({ watermark: startOf(day), lateBefore: NEVER, coverage, only })
    return readFileSync(join(out, 'daily/20170101/words.csv'), 'utf8').split('\n')[1]
  }
  assert.is(await wordAt(0), 'first')
  source.set(SUNDAY, ['corrected'])
  return wordAt
}

test('a correction waits for ten times as long as the last files took, and for a minute at most', async () => {
  for (const [secondsToWrite, dueAt] of [
    [2, 20],
    [30, 60],
  ]) {
    const wordAt = await startTask(secondsToWrite)
    assert.equal([await wordAt(dueAt - 1), await wordAt(dueAt)], ['first', 'corrected'])
  }
})

test('a correction does not wait when a window closes, or in the last pass', async () => {
  for (const change of [{ day: SUNDAY + 2 }, { only: 'all' }])
    assert.is(await (await startTask(2))(3, change), 'corrected')
})

test.run()
