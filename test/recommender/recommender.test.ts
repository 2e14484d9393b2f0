import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { openRecommender, train, UnknownAddonError } from '../../src/apps/recommender/index.js'
import { METHODS } from '../../src/apps/recommender/scoring.js'
import { failureOf, idOf, people, TOWN } from './support/populations.js'

async function modelOf(profiles, options = {}) {
  const { files } = await train(profiles, { method: 'co-installs', lambda: 0.1, factors: 8, threads: 1, ...options })
  return (serving) => openRecommender(files.at(-1).bytes, 'the model', serving)
}

const open = await modelOf(TOWN)
const town = open()
const namesOf = (recommendations) => recommendations.map(({ name }) => name)

test('each recommendation says what share of people with an installed add-on have it', () => {
  assert.equal(town.recommend({ addons: ['Ghostery'], limit: 4 }), [
    { id: idOf('NoScript'), name: 'NoScript', score: 0.36, reason: '36% of people with Ghostery have it' },
    { id: idOf('Adblock Plus'), name: 'Adblock Plus', score: 0.24, reason: '24% of people with Ghostery have it' },
    { id: idOf('WOT'), name: 'WOT', score: 0.24, reason: '24% of people with Ghostery have it' },
    { id: idOf('Firebug'), name: 'Firebug', score: 0, reason: '20% of people have it' },
  ])
})

test('of several installed add-ons, the reason names the one that speaks most for it', () => {
  const [first] = town.recommend({ addons: ['Ghostery', 'WOT'] })
  assert.equal([first.name, first.score, first.reason], ['Adblock Plus', 1.24, '100% of people with WOT have it'])
})

test('an add-on is found by id or by name in any letter case, and counts once', () => {
  const expected = town.recommend({ installed: [idOf('Web Developer')] })
  assert.is(expected[0].name, 'Firebug')
  for (const addons of [[' web DEVELOPER '], ['WEB-developer@example.org'], ['Web Developer', idOf('Web Developer')]]) {
    assert.equal(town.recommend({ addons }), expected)
  }
})

test('no method returns what is installed, side-loaded or rare, or a score that is not a number', () => {
  for (const method of METHODS) {
    const all = open({ method }).recommend({ addons: ['Ghostery'], installed: [idOf('WOT'), 'unknown'], limit: 99 })
    assert.equal(namesOf(all).sort(), ['Adblock Plus', 'Firebug', 'NoScript', 'Web Developer'], method)
    assert.ok(all.every(({ score }, place) => Number.isFinite(score) && (place === 0 || score <= all[place - 1].score)))
  }
})

test('add-ons that nobody combines with the installed ones come by popularity, whatever the method', async () => {
  const islands = await modelOf([...TOWN, ...people(8, ['Lone']), ...people(7, ['Left', 'Right'])])
  for (const [given, linked] of [
    ['Lone', []],
    ['Left', ['Right']],
  ]) {
    const query = { addons: [given], limit: 99 }
    const popular = namesOf(islands({ method: 'popularity' }).recommend(query)).filter((name) => !linked.includes(name))
    assert.ok(popular.length > 5)
    for (const method of METHODS.slice(1)) {
      assert.equal(namesOf(islands({ method }).recommend(query)), [...linked, ...popular], `${method} for ${given}`)
    }
  }
})

test('a side-loaded add-on still tells what its users like', () => {
  assert.is(town.recommend({ addons: ['Toolbar'] })[0].reason, '74% of people with Toolbar have it')
})

test('an unknown name gets the nearest names, and never that of a rare add-on', async () => {
  const nearestTo = async (text) => {
    const error = await failureOf(() => town.recommend({ addons: [text] }))
    assert.instance(error, UnknownAddonError)
    return error.nearest
  }
  assert.equal(await nearestTo('Gostery'), ['Ghostery'])
  assert.equal(await nearestTo('developer'), ['Web Developer'])
  assert.equal(await nearestTo('adblok'), ['Adblock Plus'])
  for (const text of ['Secret Diary', '__proto__', '']) {
    const nearest = await nearestTo(text)
    assert.ok(nearest.length > 0 && !nearest.includes('Secret Diary'))
  }
})

test('no known add-on gets the most popular', () => {
  for (const query of [{}, { installed: ['unknown'] }, { locale: 'fi' }, { locale: 'cy' }]) {
    const [first, second] = town.recommend(query)
    assert.equal(
      [first.name, first.score, first.reason, second.name],
      ['Adblock Plus', 0.37, '37% of people have it', 'Ghostery'],
    )
  }
})

test("a locale's most popular come first, and everyone's fill the rest", () => {
  for (const locale of ['de', 'DE', 'de_AT']) {
    assert.equal(
      town.recommend({ locale, limit: 3 }).map(({ name, reason }) => `${name}: ${reason}`),
      [
        'Firebug: 95% of people in this locale have it',
        'Web Developer: 71% of people in this locale have it',
        'Adblock Plus: 37% of people have it',
      ],
    )
  }
})

test('excluded add-ons and those that AMO does not allow are learned from but not recommended', async () => {
  const allowed = new Set(['NoScript', 'WOT', 'Firebug', 'Web Developer'].map(idOf))
  const barring = await modelOf(TOWN, { allowed, exclude: ['wot', 'no such add-on'] })
  assert.equal(namesOf(barring().recommend({ addons: ['Ghostery'] })), ['NoScript', 'Firebug', 'Web Developer'])
  assert.equal(namesOf(barring({ exclude: [idOf('NoScript')] }).recommend({})), ['Firebug', 'Web Developer'])
  assert.equal(barring().report.addons, { recommendable: 3, sideLoaded: 1, excluded: 1, notAllowed: 2, rare: 1 })
  assert.equal(barring().report.notes, ['Exclusions that match no add-on in the model: "no such add-on".'])
})

test('an add-on goes by its commonest name, or its id, and is barred only if side-loaded for more than half', async () => {
  const holding = (count, id, name, foreign_install = false) =>
    people(count, ['Base']).map((profile) => ({
      ...profile,
      addons: [...profile.addons, { id, name, foreign_install }],
    }))
  const model = await modelOf([
    ...holding(4, 'a', 'Übersetzer'),
    ...holding(5, 'a', 'Translator'),
    ...holding(6, 'a', null),
    ...holding(5, '__proto__', null, true),
    ...holding(5, '__proto__', null),
    ...holding(6, 'b', 'Translator'),
    ...holding(3, 'c', 'Bar', true),
    ...holding(2, 'c', 'Bar'),
  ])
  assert.equal(namesOf(model().recommend({ addons: ['Base'] })), ['Translator', '__proto__', 'Translator'])
  assert.equal(namesOf(model().recommend({ addons: ['translator'] })), ['Base', '__proto__'])
})

test.run()
