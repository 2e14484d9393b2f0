import { test } from 'uvu'
import { run } from '../../src/run.js'
import { scratch } from '../support/scratch.js'
import { assertSameTables, twinsOf } from './twins.js'

test('both families give the same churn, locale and add-on files, and as many Android rows', async () => {
  const { glean, out: legacyOut } = await twinsOf(80)
  const { pings, amo, releases } = glean
  const out = scratch()
  await run({ inputs: [pings], out, source: 'glean', amo, releases, minInstalls: 2 })
  assertSameTables(out, legacyOut)
})

test.run()
