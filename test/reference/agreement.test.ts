import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync, gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate } from '../../src/apps/generate/generate.js'
import { assertManifestIsTrue, manifestIn } from '../sinks/support.js'
import { pingmill } from '../support/cli.js'
import {
  assertCountsAgree,
  assertTablesAgree,
  differences,
  expectedFor,
  referenceAvailable,
  tableFlags,
} from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { realData } from '../support/skip.js'

const TABLES = ['churn', 'locale', 'top10', 'addon_aggregates', 'addon_okrs', 'android_clients']
const CORPORA = {
  'a clean corpus': { clients: 1000, seed: 11 },
  'a dirty corpus': { clients: 1500, seed: 12, dirty: true },
  'a dirty corpus of full-size pings': { clients: 80, days: 14, seed: 13, dirty: true, size: 'full' },
  'a corpus of 230 days, in which profiles expire': { clients: 120, days: 230, seed: 14, dirty: true },
}

async function runBesideReference(input, flags) {
  const out = scratch()
  const [expected, run] = await Promise.all([
    expectedFor([input], flags),
    pingmill(['run', input, '--out', out, ...flags, '--json']),
  ])
  assert.is(run.status, 0, run.stderr)
  assertCountsAgree(expected, JSON.parse(run.stdout))
  await assertTablesAgree(expected, out)
  return { expected, out }
}

if (referenceAvailable('agreement with the reference')) {
  for (const [name, settings] of Object.entries(CORPORA)) {
    test(`run agrees with the reference on ${name}`, async () => {
      const corpus = await generate(scratch(), settings)
      const { expected } = await runBesideReference(corpus.pings, tableFlags(corpus, 5))
      for (const table of TABLES) assert.ok(Object.values(expected[table]).flat().length > 0, `${table} has no rows`)
    })
  }

  test('the comparison notices one wrong cell', async () => {
    const corpus = await generate(scratch(), { clients: 50, days: 3 })
    const { expected, out } = await runBesideReference(corpus.pings, tableFlags({}, 1))
    assertManifestIsTrue(out)
    const file = join(out, manifestIn(out).files.find(({ output }) => output === 'churn').path)
    writeFileSync(file, gzipSync(String(gunzipSync(readFileSync(file))).replace(',yes,1,', ',yes,2,')))
    assert.match(await differences(expected, out), /^churn: 20170101-20170107: expected /)
  })

  const data = realData('agreement with the reference on real pings')
  for (const file of data ? ['derived/main_pings_with_meta.ndjson', 'firefox-153/requests.ndjson'] : []) {
    test(`run agrees with the reference on ${file}`, async () => {
      const { expected } = await runBesideReference(
        join(data, file),
        tableFlags({ releases: join(data, 'product-details') }, 1),
      )
      assert.ok(expected.counts.accepted > 0)
    })
  }
}

test.run()
