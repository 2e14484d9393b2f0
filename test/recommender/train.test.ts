import { gunzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { TooLittleDataError, train } from '../../src/apps/recommender/index.js'
import { countOf } from '../../src/apps/recommender/lists.js'
import { takeCensus } from '../../src/apps/recommender/training/census.js'
import { failureOf, people, randomLists, TOWN } from './support/populations.js'

/** Four circles of taste, each with ten add-ons of its own, so that popularity is a poor guide. */
const CIRCLES = randomLists(1200, 10, 6).flatMap((list, client) =>
  people(
    1,
    list.map((addon) => `Add-on ${client % 4}.${addon}`),
  ),
)

test('every method is scored at every lambda, and the winner beats popularity', async () => {
  const progress = []
  const { report } = await train(CIRCLES, { factors: 4, onProgress: (...counts) => progress.push(counts) })
  const { folds, clients, scores } = report.evaluation
  assert.equal([folds, clients, progress.length, progress.at(-1)], [10, 1200, 71, [71, 71]])
  const rowsOf = (wanted) => scores.filter(({ method }) => method === wanted)
  for (const method of ['als', 'als-sum'])
    assert.equal(
      rowsOf(method).map(({ lambda }) => lambda),
      [0.1, 0.2, 0.3, 0.4, 0.5, 1],
    )
  assert.ok(rowsOf('als').every(({ rmse }) => rmse > 0 && rmse <= 1))
  for (const method of ['co-installs', 'ease', 'als-sum', 'als']) {
    assert.ok(rowsOf(method)[0].ndcg > 1.5 * rowsOf('popularity')[0].ndcg, method)
  }
  assert.ok(rowsOf(report.method).some(({ ndcg }) => scores.every((other) => other.ndcg <= ndcg)))
})

test('a lambda replaces the search, and with a method too nothing is scored', async () => {
  const { report } = await train(CIRCLES, { factors: 4, folds: 1, lambda: 0.7 })
  assert.equal(
    report.evaluation.scores.filter(({ method }) => method === 'als').map(({ lambda }) => lambda),
    [0.7],
  )
  const fixed = (await train(CIRCLES, { factors: 4, lambda: 0.7, method: 'popularity', threads: 1 })).report
  assert.equal([fixed.method, fixed.lambda, fixed.evaluation, fixed.notes], ['popularity', 0.7, null, []])
})

test('the files are the same bytes in any order of profiles and on any number of threads', async () => {
  const profiles = [...CIRCLES, ...TOWN]
  const reversed = profiles.map((profile) => ({ ...profile, addons: profile.addons.toReversed() })).reverse()
  const options = { factors: 12, folds: 2 }
  assert.equal(await train(reversed, { ...options, threads: 3 }), await train(profiles, { ...options, threads: 1 }))
})

test('no file holds a client id, a rare add-on or a rare locale', async () => {
  const profiles = TOWN.map((profile) => ({ ...profile, client_id: 'client-1' }))
  const { files } = await train(profiles, { factors: 4, folds: 1, threads: 1 })
  const text = files.map(({ path, bytes }) => Buffer.from(path.endsWith('.gz') ? gunzipSync(bytes) : bytes)).join('\n')
  assert.match(text, /Ghostery.*"de"/)
  assert.not.match(text, /client-1|secret.diary|"cy"/i)
})

test('too little data says what to do', async () => {
  for (const [profiles, advice] of [
    [[], /no client profiles; read some main pings/],
    [people(9, []), /among 9 client profiles.*lower --min-clients/],
    [people(4, ['A', 'B']), /fewer than two add-ons have 5 users/],
    [[...people(5, ['A']), ...people(5, ['B'])], /no client has two.*read more pings/],
    [people(5, ['A*', 'B*']), /side-loaded, excluded or not allowed; check --amo/],
  ]) {
    const error = await failureOf(() => train(profiles, { threads: 1 }))
    assert.instance(error, TooLittleDataError)
    assert.match(error.message, advice)
  }
})

test('a population too small to score still gives a model, and says so', async () => {
  const { report } = await train(people(5, ['A', 'B']), { factors: 4, threads: 1 })
  assert.equal([report.method, report.evaluation], ['co-installs', null])
  assert.match(report.notes[0], 'Too few clients')
})

test('aborting stops the reading, and stops threads in the middle of a fit', async () => {
  const reading = new AbortController()
  function* endless() {
    for (;;) yield* TOWN
  }
  setImmediate(() => reading.abort(new Error('while reading')))
  assert.is((await failureOf(() => train(endless(), { signal: reading.signal }))).message, 'while reading')

  const fitting = new AbortController()
  const onProgress = () => fitting.abort(new Error('while fitting'))
  const hours = { factors: 400, iterations: 100_000, threads: 2, signal: fitting.signal, onProgress }
  assert.is((await failureOf(() => train(CIRCLES, hours))).message, 'while fitting')
})

test('past its limits the census keeps an even sample, and still counts every client', async () => {
  const limits = { sets: 100, members: 1e9, addons: 3, locales: 1, names: 9, nameLength: 9 }
  const profiles = [...people(400, ['A', 'B', 'A']), ...people(400, ['C', 'D'], 'de')]
  const { clients, addons, locales, sets, sampled, uncounted } = await takeCensus(profiles, undefined, limits)
  assert.equal([clients, sampled, uncounted, [...locales]], [800, true, 400, [['en-us', 400]]])
  assert.equal(
    [...addons.values()].map(({ installs }) => installs),
    [400, 400, 400],
  )
  assert.equal([countOf(sets), sets.members.length], [100, 50 * 2 + 50])
})

test.run()
