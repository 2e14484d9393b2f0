import { readFileSync } from 'node:fs'
import { gunzipSync, gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { loadRecommender, MissingModelError, openRecommender } from '../../src/apps/recommender/index.js'
import { METHODS } from '../../src/apps/recommender/scoring.js'
import { FolderDestination } from '../../src/sinks/folder-destination.js'
import { PingmillError } from '../../src/util/errors.js'
import { packageFile } from '../../src/util/files.js'
import { scratch } from '../support/scratch.js'
import { failureOf } from './support/populations.js'

// Trained on TOWN by the first release. It stands for the models that users hold, so it is never made again.
const FORMAT_1 = packageFile('test/fixtures/recommender/format-1')
const bytes = readFileSync(`${FORMAT_1}/model.json.gz`)

function edited(change) {
  const model = JSON.parse(gunzipSync(bytes).toString())
  change(model)
  return gzipSync(JSON.stringify(model))
}

test('a model of format 1 opens, and every method in it answers', async () => {
  const recommender = await loadRecommender(FORMAT_1)
  assert.equal([recommender.report.method, recommender.report.clients], ['co-installs', 200])
  assert.is(recommender.recommend({ addons: ['Ghostery'] })[0].reason, '36% of people with Ghostery have it')
  assert.is(recommender.recommend({ locale: 'de' })[0].name, 'Firebug')
  for (const method of METHODS) {
    const [first] = (await loadRecommender(FORMAT_1, { method })).recommend({ addons: ['Firebug'] })
    assert.is(first.name, method === 'popularity' ? 'Adblock Plus' : 'Web Developer', method)
  }
})

test('a model cut short or changed at any byte is refused, or is still whole', async () => {
  const whole = openRecommender(bytes, 'M').recommend({ addons: ['WOT'] })
  for (let at = 0; at < bytes.length; at++) {
    const cut = await failureOf(() => openRecommender(bytes.subarray(0, at), 'M'))
    assert.match(cut.message, /^M is damaged \(.+\); run "pingmill train" again/)
    try {
      // The checksum does not cover gzip's time stamp, or the bits that pad its last block.
      assert.equal(openRecommender(bytes.with(at, bytes[at] ^ 16), 'M').recommend({ addons: ['WOT'] }), whole)
    } catch (error) {
      assert.instance(error, PingmillError)
    }
  }
})

test('a well-formed file that is not a sound model is refused', async () => {
  const notANumber = (text) => Buffer.from(text, 'base64').fill(0xff, 0, 4).toString('base64')
  for (const file of [
    ...['null', '[]', '{"format":1}', '<html>'].map((text) => gzipSync(text)),
    edited((model) => model.addons.pop()),
    edited((model) => (model.report.method = 'magic')),
    edited((model) => (model.report.clients = 0)),
    edited(({ factors }) => (factors.rows.f32 = notANumber(factors.rows.f32))),
  ]) {
    assert.match((await failureOf(() => openRecommender(file, 'M'))).message, /^M is damaged/)
  }
})

test('a newer format says to upgrade, and a missing model says how to make one', async () => {
  const newer = edited((model) => (model.format = 2))
  assert.match((await failureOf(() => openRecommender(newer, 'M'))).message, /format 2, from a newer pingmill; upgrade/)
  const missing = await failureOf(() => loadRecommender(scratch()))
  assert.instance(missing, MissingModelError)
  assert.match(missing.message, 'pingmill train')
})

test('a reader gets the old model or the new while it is being replaced, and the old after a failed write', async () => {
  const out = scratch()
  const destination = await FolderDestination.open(out)
  const versions = [bytes, edited((model) => (model.report.notes = ['x'.repeat(1e6)]))]
  await destination.put('recommender/model.json.gz', bytes)
  let writing = true
  const writes = (async () => {
    for (let turn = 1; turn <= 20; turn++) await destination.put('recommender/model.json.gz', versions[turn % 2])
  })().finally(() => (writing = false))
  while (writing) assert.is((await loadRecommender(out)).report.clients, 200)
  await writes

  function* cutOff() {
    yield Buffer.alloc(2 << 20)
    throw new Error('cut off')
  }
  await failureOf(() => destination.put('recommender/model.json.gz', cutOff()))
  assert.equal((await loadRecommender(out)).report.notes, [])
})

test.run()
