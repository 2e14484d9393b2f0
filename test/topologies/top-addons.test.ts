import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { extension, filesAfter, mainPing, rowsAfter } from '../support/main-pings.js'

const localeFile = (files, week, name = 'top_addons_by_locale') => JSON.parse(files[`locale/${week}/${name}.json`])
const clientsWith = (locale, count, addons) =>
  Array.from({ length: count }, (_, n) =>
    mainPing('2017-01-02', { client: `${locale}-${addons}-${n}`, locale, addons }),
  )

test('a profile counts in its own week and the 25 after, and only weeks with a ping have files', async () => {
  const bystander = (at) => mainPing(at, { client: 'other' })
  const files = await filesAfter([
    mainPing('2017-01-02', { addons: ['a'] }),
    bystander('2017-07-01'),
    bystander('2017-07-02'),
  ])
  assert.equal(
    Object.keys(files)
      .filter((path) => path.endsWith('top10_dict.json'))
      .map((path) => path.split('/')[1]),
    ['20170101-20170107', '20170625-20170701', '20170702-20170708'],
  )
  assert.equal(localeFile(files, '20170625-20170701'), { de: { a: 1 } })
  assert.equal(localeFile(files, '20170702-20170708'), {})
})

test('a backlog uploaded newest first does not bring back an old profile', async () => {
  const pings = [
    mainPing('2017-01-07', { started: '2017-01-06', addons: ['new'] }),
    mainPing('2017-01-09', { started: '2017-01-02', addons: ['old'] }),
  ]
  assert.equal(localeFile(await filesAfter(pings), '20170108-20170114'), { de: { new: 1 } })
  assert.equal(
    (await rowsAfter(pings, 'client-profiles'))[0].addons.map(({ id }) => id),
    ['new'],
  )
})

test('an add-on with an unknown flag is left out by locale, but kept for the recommender', async () => {
  const addons = { sure: extension(), unsure: extension({ isSystem: null }), off: extension({ userDisabled: 1 }) }
  const pings = [mainPing('2017-01-02', { addons })]
  assert.equal(
    (await rowsAfter(pings, 'locale-addons')).map((row) => row.addon_id),
    ['sure'],
  )
  assert.equal((await rowsAfter(pings, 'client-profiles'))[0].addons.map(({ id }) => id).sort(), ['sure', 'unsure'])
})

test('a locale must reach the lower quartile of the totals, and the minimum', async () => {
  const pings = [1, 2, 3, 4, 5].flatMap((count) => clientsWith(`l${count}`, count, ['a']))
  const written = async (minInstalls) =>
    Object.keys(localeFile(await filesAfter(pings, { minInstalls }), '20170101-20170107'))
  assert.equal(await written(1), ['l2', 'l3', 'l4', 'l5'])
  assert.equal(await written(4), ['l4', 'l5'])
})

test('the top ten go by count and then by id, as shares of the allowed add-ons', async () => {
  const pings = [...clientsWith('de', 1, ['b', '__proto__', 'z', 'banned']), ...clientsWith('de', 1, ['z'])]
  const files = await filesAfter(pings, { allowedAddons: new Set(['b', '__proto__', 'z']) })
  assert.equal(localeFile(files, '20170101-20170107', 'top10_dict'), {
    de: [
      ['z', 0.5],
      ['__proto__', 0.25],
      ['b', 0.25],
    ],
  })
  assert.match(files['locale/20170101-20170107/top_addons_by_locale.json'], /"__proto__": ?0.5/)
})

test('a 2014 dump line gives a profile without the default theme, and no file', async () => {
  const XPI = { '{972ce4c6-7e08-4474-a285-3208198ce6fd}': {}, 'firebug@example.org': { name: 'Firebug' } }
  const line = `024b73d7-0000-4000-8000-000000000000\t${JSON.stringify({ clientID: 'old', addonDetails: { XPI } })}`
  assert.equal((await rowsAfter([line], 'client-profiles'))[0].addons, [
    { id: 'firebug@example.org', name: 'Firebug', foreign_install: false },
  ])
  assert.equal(await rowsAfter([line], 'reporting-clients'), [])
})

test.run()
