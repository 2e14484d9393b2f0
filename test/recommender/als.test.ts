import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { fitAls } from '../../src/apps/recommender/als/fit.js'
import { Kernel } from '../../src/apps/recommender/kernel.js'
import { alsScorers } from '../../src/apps/recommender/methods/als.js'
import { Pool } from '../../src/apps/recommender/training/pool.js'
import { dot, gramOf, lossOf, rowsOf, solveSide, transposed } from './support/plain-algebra.js'
import { assertClose, populationFrom, randomLists } from './support/populations.js'

const kernel = new Kernel()
const fit = (lists, addonCount, settings) =>
  fitAls(kernel, populationFrom(lists, addonCount), { lambda: 0.1, seed: 1, iterations: 3, ...settings })
/** What a rotation of the factors leaves alone. */
const productsOf = (rows) => rows.flatMap((a) => rows.map((b) => dot(a, b)))

for (const factors of [1, 7, 24, 100]) {
  test(`fold-in with ${factors} factors is the direct solve, in the dual form and by gradients`, () => {
    const learned = fit(randomLists(400, 150, 40), 150, { factors })
    const rows = rowsOf(learned.rows, factors)
    const lists = [1, 2, 3, 15, 16, 17, 18, 19, 20, 99, 150].map((length) =>
      Array.from({ length }, (_, i) => (i * 7) % 150),
    )
    const { als } = alsScorers(kernel, learned)
    for (const [index, client] of solveSide(rows, lists, 0.1).entries()) {
      const expected = rows.map((row) => dot(row, client))
      assertClose(als(lists[index]), expected, 5e-4, `a list of ${lists[index].length}`)
    }
  })
}

for (const [shape, clients, addonCount, factors] of [
  ['as many add-ons as clients', 120, 120, 12],
  ['too many clients to rotate', 9000, 40, 10],
  ['too many add-ons to rotate', 12, 300, 5],
  ['more factors than add-ons', 200, 25, 36],
]) {
  test(`a fit with ${shape} is plain ALS on the unmerged clients`, () => {
    const lists = randomLists(clients, addonCount, 24)
    const holders = transposed(lists, addonCount)
    let rows = rowsOf(fit(lists, addonCount, { factors, iterations: 0 }).rows, factors)
    for (let iteration = 0; iteration < 3; iteration++) rows = solveSide(solveSide(rows, lists, 0.1), holders, 0.1)
    assertClose(productsOf(rowsOf(fit(lists, addonCount, { factors }).rows, factors)), productsOf(rows), 1e-3)
  })
}

test('the factors come out in their eigenbasis', () => {
  const { rows, eigenvalues } = fit(randomLists(300, 80, 10), 80, { factors: 33 })
  const diagonal = [...eigenvalues].flatMap((value, i) => [...eigenvalues].map((_, j) => (i === j ? value : 0)))
  assert.ok(Math.min(...eigenvalues) > 0.01)
  assertClose(gramOf(rowsOf(rows, 33), 33).flat(), diagonal, 1e-4)
})

for (const lambda of [0.1, 0.5, 1]) {
  test(`the loss never rises from one iteration to the next at lambda ${lambda}`, () => {
    const lists = randomLists(300, 60, 30)
    const losses = Array.from({ length: 13 }, (_, iterations) => {
      const addons = rowsOf(fit(lists, 60, { factors: 16, iterations, lambda }).rows, 16)
      return lossOf(solveSide(addons, lists, lambda), addons, lists, lambda)
    })
    for (let i = 1; i < losses.length; i++) assert.ok(losses[i] <= losses[i - 1], `iteration ${i} of ${losses}`)
    assert.ok(losses.at(-1) < 0.95 * losses[0])
  })
}

test('the factors stay finite at either end of the range of lambda, and with add-ons that nobody has', () => {
  const twins = Array.from({ length: 5000 }, (_, client) => (client % 50 ? [0, 1] : [2]))
  for (const lambda of [0.001, 1000]) {
    const learned = fit(twins, 6, { factors: 100, iterations: 30, lambda })
    assert.ok([...learned.rows, ...alsScorers(kernel, learned).als([0, 5])].every(Number.isFinite))
  }
})

test('a fit gives the same bits on one thread and on three, and others with another seed', async () => {
  const lists = randomLists(20_000, 300, 12)
  const settings = { factors: 20, iterations: 3, lambda: 0.1, seed: 1 }
  const shared = await Pool.use(3, undefined, (pool) => pool.fitAls(populationFrom(lists, 300), settings))
  assert.equal(shared, fit(lists, 300, settings))
  assert.not.equal(shared.rows, fit(lists, 300, { ...settings, seed: 2 }).rows)
})

test.run()
