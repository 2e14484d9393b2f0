import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { clientsIn, listAt } from '../../src/apps/recommender/lists.js'
import { choose, scoresOf } from '../../src/apps/recommender/training/search.js'
import { sampleOf, splitOf } from '../../src/apps/recommender/training/splits.js'
import { measure } from '../../src/apps/recommender/training/trials.js'
import { assertClose, populationFrom, randomLists } from './support/populations.js'

const installsIn = (population) =>
  population.clients.reduce((sum, clients, set) => sum + clients * listAt(population, set).length, 0)

test('the ten splits hide each install once, about a tenth in each', () => {
  const population = populationFrom(randomLists(3000, 50, 12), 50)
  const total = installsIn(population)
  const hidden = Array.from({ length: 10 }, (_, fold) => total - installsIn(splitOf(population, fold, 1, 50).training))
  assert.is(
    hidden.reduce((sum, count) => sum + count),
    total,
  )
  assertClose(
    hidden.map((count) => count / total),
    new Array(10).fill(0.1),
    0.015,
  )
})

test("a case's hidden add-ons are not in the training set, and its known ones are", () => {
  const lists = Array.from({ length: 200 }, (_, client) => [0, 1, 2, 3].map((own) => 4 * client + own))
  const { training, cases } = splitOf(populationFrom(lists, 800), 4, 1, 600)
  assert.ok(cases.length > 20)
  for (const { known, hidden } of cases) {
    assert.ok(known.length > 0 && known.every((addon) => addon < 600 && training.members.includes(addon)))
    assert.ok(hidden.length > 0 && hidden.every((addon) => !training.members.includes(addon)))
  }
})

test('a large population is sampled by client, and a small one is searched whole', () => {
  const population = populationFrom([...new Array(9000).fill([0]), ...new Array(1000).fill([0, 1])], 2)
  assertClose(sampleOf(population, 1, { clients: 2000, installs: 1e9 }).clients, [1800, 200], 100)
  assertClose([clientsIn(sampleOf(population, 1, { clients: 1e9, installs: 1100 }))], [1000], 100)
  assert.equal(sampleOf(population, 1), population)
})

test('recall, NDCG and RMSE follow their definitions', () => {
  // Add-on n scores 1 - n / 20. With 0 known and 1 barred, add-on 2 is first and add-on 11 tenth.
  const scores = Float32Array.from({ length: 20 }, (_, addon) => 1 - addon / 20)
  const eligible = new Uint8Array(20).fill(1).fill(0, 1, 2)
  const cases = [[2], [4, 12], [1]].map((hidden) => ({ known: [0], hidden }))
  const outcomes = cases.map((each) => ({
    method: 'als',
    lambda: 1,
    sums: measure(() => scores, [each], eligible),
  }))
  const [{ recall, ndcg, rmse }] = scoresOf(outcomes, 1)
  const expected = [(1 + 0.5) / 2, (1 + 0.5 / (1 + 1 / Math.log2(3))) / 2, Math.hypot(0.1, 0.2, 0.6, 0.05) / 2]
  assertClose([recall, ndcg, rmse], expected, 1e-6)
})

test('the choice goes by NDCG, whatever RMSE and recall say', () => {
  const scores = [
    ['co-installs', null, null, 0.9, 0.3],
    ['ease', 30, null, 0.5, 0.2],
    ['ease', 3000, null, 0.5, 0.4],
    ['als-sum', 0.1, null, 0.5, 0.2],
    ['als-sum', 0.2, null, 0.4, 0.25],
    ['als', 0.1, 0.1, 0.8, 0.1],
    ['als', 1, 0.9, 0.2, 0.35],
  ].map(([method, lambda, rmse, recall, ndcg]) => ({ method, lambda, rmse, recall, ndcg }))
  assert.equal(choose(scores, {}), { method: 'ease', lambda: 0.2, easeLambda: 3000 })
  assert.equal(choose(scores, { method: 'als' }), { method: 'als', lambda: 1, easeLambda: 3000 })
  assert.is(choose(scores, { lambda: 0.7 }).lambda, 0.7)
})

test.run()
