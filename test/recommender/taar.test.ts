import { readFileSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { openRecommender, train } from '../../src/apps/recommender/index.js'
import { Kernel } from '../../src/apps/recommender/kernel.js'
import { alsScorers } from '../../src/apps/recommender/methods/als.js'
import { topOf } from '../../src/apps/recommender/scoring.js'
import { positiveHash, taarExports } from '../../src/apps/recommender/taar.js'
import { realData } from '../support/skip.js'
import { dot } from './support/plain-algebra.js'
import { assertClose, idOf, people, TOWN } from './support/populations.js'

/** What TAAR makes of the two files: `[id, score]`, best first. */
function asTaar({ itemMatrix, addonMapping }, installed) {
  const hashes = installed.map(positiveHash)
  const own = itemMatrix.filter(({ id }) => hashes.includes(id))
  return itemMatrix
    .filter(({ id }) => !hashes.includes(id) && addonMapping[id]?.isWebextension)
    .map(({ id, features }) => [addonMapping[id].id, own.reduce((sum, row) => sum + dot(row.features, features), 0)])
    .sort((a, b) => b[1] - a[1])
}

async function trained(profiles, options) {
  const { report, files } = await train(profiles, { method: 'ease', lambda: 0.1, threads: 1, ...options })
  const parsed = (name) =>
    JSON.parse(Buffer.from(files.find(({ path }) => path === `recommender/${name}`).bytes).toString())
  return {
    report,
    model: files.at(-1).bytes,
    itemMatrix: parsed('item_matrix.json'),
    addonMapping: parsed('addon_mapping.json'),
  }
}

test("the hash is Java's, over UTF-16 units, cut to 23 bits", () => {
  // The last two are known for hashing to Integer.MIN_VALUE and for being a surrogate pair.
  const javaHashes = { '': 0, hello: 99162322, polygenelubricants: -(2 ** 31), '😀': 0xd83d * 31 + 0xde00 }
  for (const [text, hash] of Object.entries(javaHashes)) assert.is(positiveHash(text), hash & 0x7fffff)
})

test('TAAR gets from the files what als-sum serves, whichever method won', async () => {
  const allowed = new Set(['NoScript', 'WOT', 'Firebug', 'Toolbar', 'Adblock Plus'].map(idOf))
  const files = await trained(TOWN, { allowed, exclude: ['Firebug'] })
  assert.equal(
    files.itemMatrix.map(({ features }) => features.length),
    new Array(7).fill(100),
  )
  assert.equal(files.addonMapping[positiveHash(idOf('Ghostery'))], {
    name: 'Ghostery',
    id: idOf('Ghostery'),
    isWebextension: false,
  })

  const installed = ['Ghostery', 'Toolbar'].map(idOf)
  const served = openRecommender(files.model, 'the model', { method: 'als-sum' }).recommend({ installed })
  const taar = asTaar(files, installed)
  assert.equal(taar.map(([id]) => id).sort(), ['Adblock Plus', 'NoScript', 'WOT'].map(idOf))
  assert.equal(
    served.map(({ id }) => id),
    taar.map(([id]) => id),
  )
  assertClose(
    served.map(({ score }) => score),
    taar.map(([, score]) => score),
    1e-5,
  )
})

test('of two ids with one hash the files keep the more installed, and the model both', async () => {
  const holding = (count, id) =>
    people(count, ['Base']).map((profile) => ({
      ...profile,
      addons: [...profile.addons, { id, name: id, foreign_install: false }],
    }))
  const { report, model, itemMatrix, addonMapping } = await trained([...holding(5, 'Aa'), ...holding(6, 'BB')], {})
  assert.equal([itemMatrix.length, addonMapping[2112].id], [2, 'BB'])
  assert.match(report.notes[0], /leave out Aa.*2112.*BB/)
  assert.equal(
    openRecommender(model, 'the model')
      .recommend({ addons: ['Base'] })
      .map(({ id }) => id),
    ['BB', 'Aa'],
  )
})

const data = realData("the check of the hash and of TAAR's scoring against Mozilla's values")
if (data) {
  const expected = JSON.parse(readFileSync(`${data}/derived/expected_values.json`, 'utf8'))

  test("the hash gives the values of Mozilla's formula", () => {
    const hashes = expected.computed_here_from_mozillas_formulas.positive_hash
    assert.equal(Object.keys(hashes).map(positiveHash), Object.values(hashes))
  })

  test("als-sum, and TAAR reading our files, give the answer that TAAR's own test asserts", () => {
    const { features, installed, best } = expected.taar_collaborative
    const ids = Object.keys(features)
    const rows = Float32Array.from(Object.values(features).flat())
    const known = installed.map((id) => ids.indexOf(id))
    const scores = alsScorers(new Kernel(), { rows, eigenvalues: new Float32Array(5), lambda: 1 })['als-sum'](known)
    const [top] = topOf(scores, new Uint8Array(5).fill(1), known, 1)
    const [fromFiles] = asTaar(
      taarExports(
        ids.map((id) => ({ id, name: id, barred: null })),
        rows,
      ),
      installed,
    )
    assert.equal([ids[top], fromFiles[0]], [best[0], best[0]])
    assertClose([scores[top], fromFiles[1]], [best[1], best[1]], 1e-6)
  })
}

test.run()
