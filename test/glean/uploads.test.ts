import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { run } from '../../src/run.js'
import { startServe } from '../http/support.js'
import { pingmill } from '../support/cli.js'
import { baselinePing, gleanPing } from '../support/glean-pings.js'
import { mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const serve = await startServe(['--no-train'])
test.after(() => serve.stop())

const app = 'org-mozilla-firefox'
const uriOf = (id, type = 'baseline') => `/submit/${app}/${type}/1/${id}`
const bodyOf = ({ ping_info, client_info, metrics }) => JSON.stringify({ ping_info, client_info, metrics })
const body = bodyOf(baselinePing('2017-01-10'))
const origin = 'https://app.example'
const preflight = { method: 'OPTIONS', headers: { origin, 'access-control-request-method': 'POST' } }
const allowedOrigin = ({ status, headers }) => [status, headers['access-control-allow-origin']]
const countsOf = ({ accepted, ignored, ignoredBy }) => ({ accepted, ignored, ignoredBy })

test('a page of any origin may upload and read the answer, and may read nothing else', async () => {
  const answer = await serve.ask(uriOf('id'), preflight)
  assert.equal(allowedOrigin(answer), [204, '*'])
  assert.match(answer.headers['access-control-allow-methods'], 'POST')
  assert.equal((await serve.json('/api/status')).refusedUploads, {})
  const tooLarge = { headers: { origin }, body: Buffer.alloc(2 ** 20 + 1) }
  assert.equal(allowedOrigin(await serve.ask(uriOf('id'), tooLarge)), [413, '*'])

  for (const path of ['/', '/api/status', '/api/tables/churn', '/metrics', '/__heartbeat__', '/submit/wrong']) {
    for (const options of [preflight, { headers: { origin } }, { headers: { origin }, body }])
      assert.is(allowedOrigin(await serve.ask(path, options))[1], undefined, path)
  }
  assert.is((await serve.ask(uriOf('id'), { method: 'OPTIONS', headers: { origin } })).status, 405)
})

test('an upload that is tagged automation is ignored, also by a run over the spool and when it is sent on', async () => {
  const tags = ['automation', 'nightly, automation,x', 'automation-2', 'perf']
  for (const [id, tag] of tags.entries()) {
    const answer = await serve.ask(uriOf(id), { body, headers: { origin, 'x-source-tags': tag } })
    assert.equal(allowedOrigin(answer), [200, '*'])
  }
  const expected = { accepted: 2, ignored: 2, ignoredBy: { 'tagged automation': 2 } }
  assert.equal(countsOf(await serve.caughtUp()), expected)
  assert.equal(countsOf(await run({ inputs: [join(serve.state, 'spool')], out: scratch() })), expected)

  const tagged = { attributeMap: { uri: uriOf('sent'), x_source_tags: 'automation' }, payload: btoa(body) }
  assert.is((await pingmill(['send', linesFile([tagged]), '--url', serve.url])).status, 0)
  assert.equal((await serve.caughtUp()).ignoredBy, { 'tagged automation': 3 })
})

test('a deletion request is honoured even if it is tagged automation', async () => {
  const request = bodyOf(gleanPing('2017-01-10', 'deletion-request'))
  assert.is((await serve.json('/api/clients/client')).deleted, false)
  await serve.ask(uriOf('bye', 'deletion-request'), { body: request, headers: { 'x-source-tags': 'automation' } })
  await serve.caughtUp()
  assert.is((await serve.json('/api/clients/client')).deleted, true)
})

test('the tag is found in each form of record that has a place for it', async () => {
  const formsWith = (x_source_tags) => {
    const header = { x_source_tags }
    const attributes = (id) => ({ uri: uriOf(id), submission_timestamp: '2017-01-10T00:00:00Z' })
    const decoded = () => baselinePing('2017-01-10', { app, header })
    return [
      { attributeMap: { ...attributes('edge'), ...header }, payload: btoa(body) },
      { topic: 'pings', offset: 1, headers: { ...attributes('kcat'), ...header }, payload: body },
      { ...attributes('sink'), metadata: { header }, payload: btoa(body) },
      decoded(),
      { ...decoded(), additional_properties: null, submission_timestamp: '2017-01-10 00:00:00 UTC' },
      { ...mainPing('2017-01-10'), metadata: { header } },
    ]
  }
  const countsWith = async (tags) => countsOf(await run({ inputs: [linesFile(formsWith(tags))], out: scratch() }))
  assert.equal(await countsWith('automation'), { accepted: 0, ignored: 6, ignoredBy: { 'tagged automation': 6 } })
  assert.equal(await countsWith('other'), { accepted: 6, ignored: 0, ignoredBy: {} })
})

test.run()
