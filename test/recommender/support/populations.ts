import * as assert from 'uvu/assert'
import { ListsBuilder, populationOf } from '../../../src/apps/recommender/lists.js'
import { seededRandom } from '../../../src/apps/recommender/random.js'

export function populationFrom(lists, addonCount) {
  const builder = new ListsBuilder()
  for (const list of lists) builder.add(list)
  return populationOf(builder.build(), addonCount)
}

/** Ascending lists of 1 to `longest` add-ons, mostly short and mostly of the first few, so that many are equal. */
export function randomLists(clients, addonCount, longest, seed = 7) {
  const random = seededRandom(seed)
  return Array.from({ length: clients }, () => {
    const length = 1 + Math.floor(random() ** 4 * longest)
    const list = new Set()
    while (list.size < length) list.add(Math.floor(random() ** 2 * addonCount))
    return [...list].sort((a, b) => a - b)
  })
}

export const idOf = (name) => `${name.toLowerCase().replaceAll(' ', '-')}@example.org`

/** `count` profiles with the named add-ons. A name that ends in `*` is side-loaded. */
export function people(count, names, locale = 'en-US') {
  const addons = names.map((text) => {
    const name = text.replace(/\*$/, '')
    return { id: idOf(name), name, foreign_install: name !== text }
  })
  return Array.from({ length: count }, () => ({ channel: 'release', locale, addons }))
}

/** 200 people, few enough to check every rate by hand. */
export const TOWN = [
  ...people(18, ['Ghostery', 'NoScript']),
  ...people(12, ['Ghostery', 'WOT', 'Adblock Plus']),
  ...people(20, ['Ghostery', 'Toolbar*']),
  ...people(30, ['Firebug', 'Web Developer'], 'de'),
  ...people(10, ['Firebug'], 'de'),
  ...people(2, ['Adblock Plus'], 'de'),
  ...people(56, ['Adblock Plus', 'Toolbar*']),
  ...people(4, ['Adblock Plus', 'Secret Diary'], 'cy'),
  ...people(48, []),
]

export function assertClose(actual, expected, tolerance, label = '') {
  assert.is(actual.length, expected.length, label)
  const worst = Math.max(...expected.map((value, i) => Math.abs(actual[i] - value)))
  assert.ok(worst <= tolerance, `${label} differs by ${worst}`)
}

export async function failureOf(work) {
  try {
    await work()
  } catch (error) {
    return error
  }
  assert.unreachable('it should have failed')
}
