import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Kernel } from '../../src/apps/recommender/kernel.js'
import { coInstallRate, coInstallScorer, countCoInstalls } from '../../src/apps/recommender/methods/co-installs.js'
import { easeScorer, fitEase } from '../../src/apps/recommender/methods/ease.js'
import { seededRandom } from '../../src/apps/recommender/random.js'
import { topOf } from '../../src/apps/recommender/scoring.js'
import { dot, gramOf, solveDirectly } from './support/plain-algebra.js'
import { assertClose, populationFrom, randomLists } from './support/populations.js'

const upTo = (length) => Array.from({ length }, (_, i) => i)

test('co-install scores are sums of the share of people with one add-on who have another', () => {
  const lists = randomLists(500, 30, 8)
  const count = (...addons) => lists.filter((list) => addons.every((addon) => list.includes(addon))).length
  const rate = (given, other) => (given === other ? 0 : count(given, other) / count(given))
  const scores = coInstallScorer(countCoInstalls(populationFrom(lists, 30)))([2, 17])
  assertClose(
    scores,
    upTo(30).map((other) => rate(2, other) + rate(17, other)),
    1e-6,
  )
})

test('a rate is found from the rarer side when the commoner has too many partners to keep it', () => {
  const table = countCoInstalls(
    populationFrom(
      upTo(400).map((i) => [0, i + 1]),
      401,
    ),
  )
  assert.is(table.starts[1], 256)
  assert.equal(
    [coInstallRate(table, 0, 400), coInstallRate(table, 400, 0), coInstallRate(table, 399, 400)],
    [1 / 400, 1, 0],
  )
})

test('EASE is the ridge regression of each add-on on the others', () => {
  const lists = randomLists(400, 23, 9)
  const { weights } = fitEase(new Kernel(), populationFrom(lists, 23), 5)
  for (const target of upTo(23)) {
    const others = lists.map((list) => upTo(23).map((addon) => Number(addon !== target && list.includes(addon))))
    const wanted = lists.map((list) => Number(list.includes(target)))
    const matrix = gramOf(others, 23).map((row, i) => row.with(i, row[i] + 5))
    const expected = solveDirectly(
      matrix,
      upTo(23).map((addon) =>
        dot(
          wanted,
          others.map((row) => row[addon]),
        ),
      ),
    )
    assertClose(
      upTo(23).map((addon) => weights[addon * 23 + target]),
      expected,
      1e-6,
    )
  }
})

test('a client whose add-ons are all past those that EASE covers is scored by co-installs', () => {
  const population = populationFrom([[0, 1], [0, 1001], [1001, 1002], [1001, 1002], [1001]], 1003)
  const score = easeScorer(fitEase(new Kernel(), population, 1), countCoInstalls(population))
  assert.equal(
    [0, 1, 1002].map((addon) => score([1001])[addon]),
    [0.25, 0, 0.5],
  )
  // Add-on 1 regressed on add-on 0, which two clients have and one of them with it: 1 / (2 + lambda).
  assertClose([score([0, 1001])[1], score([0, 1001])[1002]], [1 / 3, 0], 1e-6)
})

test('the top of a ranking is the start of a full stable sort', () => {
  const random = seededRandom(3)
  for (const limit of [1, 2, 10, 80]) {
    const scores = Float32Array.from(upTo(60), () => Math.floor(random() * 9) - 4)
    const eligible = Uint8Array.from(upTo(60), () => Number(random() < 0.8))
    const sorted = upTo(60)
      .filter((addon) => eligible[addon] && addon % 7 > 0)
      .sort((a, b) => scores[b] - scores[a])
    assert.equal(
      topOf(
        scores,
        eligible,
        upTo(60).filter((addon) => addon % 7 === 0),
        limit,
      ),
      sorted.slice(0, limit),
    )
  }
})

test.run()
