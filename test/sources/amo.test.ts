import { once } from 'node:events'
import { createServer } from 'node:http'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readAllowedAddons } from '../../src/setup/amo.js'
import { failureOf } from '../sinks/support.js'
import { fileWith } from './reading.js'

const v4 = (guid, is_webextension = true) => ({ guid, current_version: { files: [{ id: 1, is_webextension }] } })
const v5 = (guid) => ({ guid, current_version: { file: { id: 1 } } })
const page = (results, more) => ({ count: results.length, next: null, results, ...more })

async function readAt(location) {
  const notices = []
  return { ids: [...(await readAllowedAddons(location, (notice) => notices.push(notice)))], notices }
}
const readSaved = (document) => readAt(fileWith(JSON.stringify(document)))

test('add-ons of v4 and v5 count alike in a dump, a list, a page and a list of pages', async () => {
  const addons = [v4('a'), v4('legacy', false), v5('b'), { guid: 'unlisted', current_version: null }]
  const byGuid = Object.fromEntries(addons.map((addon) => [addon.guid, addon]))
  const pages = [page(addons.slice(0, 2), { count: 4, next: 'page-2' }), page(addons.slice(2), { count: 4 })]
  for (const document of [byGuid, addons, page(addons), pages]) {
    assert.equal(await readSaved(document), { ids: ['a', 'b'], notices: [] })
  }
  assert.equal((await readSaved(v5('b'))).ids, ['b'])
  assert.match((await failureOf(readSaved(page([v4('legacy', false)])))).message, 'allows no add-on: none of its 1')
})

test('pages or add-ons may stand one after another, and one that is cut off is named', async () => {
  const pages = [page([v5('a')], { count: 2 }), page([v4('b')], { count: 2 })].map((one) =>
    JSON.stringify(one, null, 1),
  )
  const lines = [v5('a'), v4('b')].map((addon) => `${JSON.stringify(addon)}\n`)
  for (const text of [pages.join(''), pages.join('\r\n'), lines.join('')]) {
    assert.equal(await readAt(fileWith(text)), { ids: ['a', 'b'], notices: [] })
  }
  const { message } = await failureOf(readAt(fileWith(pages.join('').slice(0, -9))))
  assert.match(message, 'in its object 2, its JSON is cut off')
})

test('a saved page of a longer search is said to be one', async () => {
  const { ids, notices } = await readSaved(page([v5('a')], { count: 1200, next: 'page-2' }))
  assert.equal(ids, ['a'])
  assert.match(notices[0], 'has only 1 of the 1,200 add-ons that its search found')
})

test("a server's pages are followed to the end, but not in a circle or away from it", async () => {
  const pages = {
    '/1': page([v5('a')], { count: 2, next: '/2' }),
    '/2': page([v5('b')], { count: 2, next: '/1' }),
    '/away': page([v5('a')], { count: 2, next: fileWith(JSON.stringify(v5('local'))).replace(/^/, 'file://') }),
  }
  const server = createServer(({ url }, response) => response.end(JSON.stringify(pages[url])))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const origin = `http://127.0.0.1:${server.address().port}`
  try {
    assert.equal(await readAt(`${origin}/1`), { ids: ['a', 'b'], notices: [] })
    const { ids, notices } = await readAt(`${origin}/away`)
    assert.equal([ids, notices.length], [['a'], 1])
  } finally {
    server.close()
  }
})

test.run()
