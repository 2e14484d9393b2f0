import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Collector } from '../../src/apps/http/collector.js'
import { eventually } from '../support/eventually.js'
import { deadLettersIn, filesUnder } from '../support/outputs.js'
import { realData } from '../support/skip.js'
import { ask, freshPing, startServe, submitPath } from './support.js'

const serve = await startServe(['--country-header', 'X-Country', '--upload-timeout', 2])
test.after(() => serve.stop())

const spooled = () =>
  filesUnder(join(serve.state, 'spool'))
    .map((name) => readFileSync(join(serve.state, 'spool', name)))
    .join('')
const weekOf = async (client) => (await serve.json(`/api/clients/${client}`)).tables['client-weeks'][0].value

/** Writes `head`, and gathers what comes back until the server hangs up. */
function rawRequest(head) {
  const socket = connect(Number(new URL(serve.url).port), '127.0.0.1').on('error', () => {})
  const heard = { text: '', socket, closed: new Promise((resolve) => socket.on('close', resolve)) }
  socket.on('data', (bytes) => (heard.text += bytes)).write(head)
  return heard
}
const headFor = (length, more = '') =>
  `POST ${submitPath()} HTTP/1.1\r\nHost: x\r\nContent-Length: ${length}\r\n${more}\r\n`

test('a ping counts whether it is plain or gzipped, posted or put, direct or sent as to a proxy', async () => {
  const answers = await Promise.all([
    serve.upload(freshPing({ client: 'a', length: 1 })),
    serve.upload(gzipSync(freshPing({ client: 'a', length: 10 })), { headers: { 'content-encoding': 'gzip' } }),
    serve.upload(freshPing({ client: 'a', length: 100 }), { method: 'PUT' }),
    serve.ask(`${serve.url}${submitPath()}?v=4`, { body: freshPing({ client: 'a', length: 1000 }) }),
  ])
  assert.equal(
    answers.map(({ status }) => status),
    [200, 200, 200, 200],
  )
  await serve.caughtUp()
  assert.is((await weekOf('a')).seconds, 1111)
})

test('a ping that is sent twice gets 200 twice and counts once', async () => {
  for (const _ of [1, 2]) assert.is((await serve.upload(freshPing({ client: 'b' }), { id: 'same' })).status, 200)
  assert.is((await serve.caughtUp()).duplicates, 1)
  assert.is((await weekOf('b')).seconds, 3600)
})

test('a body that is no ping gets 200 and becomes a dead letter', async () => {
  assert.is((await serve.upload(gzipSync('<html>\nnot a ping'))).status, 200)
  assert.equal((await serve.caughtUp()).rejectedBy, { 'not-json': 1 })
  const [recent] = (await serve.json('/api/dead-letters')).deadLetters
  assert.is(recent.preview, '<html>\nnot a ping')
  const [letter] = await eventually(
    'it is in a file',
    () => deadLettersIn(serve.out).length > 0 && deadLettersIn(serve.out),
  )
  assert.is(letter.origin, recent.origin)
  const [file, line] = letter.origin.split(':')
  assert.is(atob(letter.bytes), readFileSync(join(serve.state, file), 'utf8').split('\n')[line - 1])
})

test('a wrong path, method, framing or size is refused and not stored', async () => {
  const before = spooled()
  const statusOf = async (path, options) => (await serve.ask(path, options)).status
  for (const path of ['/submit', '/submit/', '/submit/telemetry/id/main', `${submitPath()}/more`, '/submit/a/b//d']) {
    assert.is(await statusOf(path, { body: '{}' }), 404, path)
  }
  const got = await serve.ask(submitPath())
  assert.equal([got.status, got.headers.allow], [405, 'POST, PUT'])
  assert.is(await statusOf(submitPath(), { body: '{}', headers: { 'transfer-encoding': 'chunked' } }), 411)
  assert.is(await statusOf(submitPath(), { body: Buffer.alloc(2 ** 20 + 1) }), 413)
  assert.is(await statusOf(submitPath(), { body: Buffer.alloc(8 << 20), headers: { connection: 'close' } }), 413)
  assert.is(spooled(), before)
  assert.is(await statusOf('/submit/app/baseline/1/id', { body: '{}'.padEnd(2 ** 20) }), 200)
})

test('spare slashes are dropped, and the parts of the path keep their places', async () => {
  const before = await serve.caughtUp()
  const paths = {
    '//submit/telemetry/s1/main/Firefox/50.0/release/1?v=4': '/submit/telemetry/s1/main/Firefox/50.0/release/1',
    '/submit/telemetry/s2/main/Firefox/50.0/release/1/': '/submit/telemetry/s2/main/Firefox/50.0/release/1',
    '///submit//telemetry/s3//main/Firefox/50.0/release/1//': '/submit/telemetry/s3/main/Firefox/50.0/release/1',
    '//submit/telemetry/s4/main/Firefox//release/': '/submit/telemetry/s4/main/Firefox//release/',
    '/submit/telemetry/s5/main/Firefox//release/1/': '/submit/telemetry/s5/main/Firefox//release/1',
    [`${serve.url}//submit/app//baseline/1/s6/`]: '/submit/app/baseline/1/s6',
  }
  for (const [sent, stored] of Object.entries(paths)) {
    assert.is((await serve.ask(sent, { body: freshPing({ client: 'slashes' }) })).status, 200, sent)
    assert.match(spooled(), `"uri":"${stored}"`)
  }
  assert.is((await serve.caughtUp()).accepted - before.accepted, 6)
  assert.is((await serve.ask('/submit/telemetry/s7/main/Firefox/', { body: '{}' })).status, 404)
})

test("the country comes from the proxy's header, and no address is stored", async () => {
  const proxied = (country) => ({ headers: { 'x-country': country, 'x-forwarded-for': '203.0.113.9' } })
  await serve.upload(freshPing({ client: 'french' }), proxied('fr'))
  await serve.upload(freshPing({ client: 'misrouted' }), proxied('203.0.113.9'))
  await serve.caughtUp()
  assert.equal([(await weekOf('french')).geo, (await weekOf('misrouted')).geo], ['FR', 'ROW'])
  assert.not.match(spooled(), /203\.0\.113|127\.0\.0/)
})

test('a slow upload is hung up on without a 4xx, which would make Firefox drop the ping', async () => {
  const before = spooled()
  const [body, head] = [rawRequest(headFor(10_000)), rawRequest(`POST ${submitPath()} HTTP/1.1\r\nX: `)]
  const drip = setInterval(() => [body, head].map(({ socket }) => socket.write('a')), 100)
  await Promise.all([body.closed, head.closed])
  clearInterval(drip)
  assert.equal([body.text, head.text, spooled()], ['', '', before])
  assert.match((await serve.ask('/metrics')).text, 'pingmill_uploads_total{status="408"} 2')
})

test('an oversized upload is refused before its body, and cut off if the body comes anyway', async () => {
  const polite = rawRequest(headFor(2 ** 30, 'Expect: 100-continue\r\n'))
  await polite.closed
  assert.match(polite.text, /^HTTP\/1.1 413/)

  const pushy = rawRequest(headFor(2 ** 30))
  let megabytes = 0
  for (; !pushy.socket.destroyed && megabytes < 200; megabytes++) {
    await new Promise((resolve) => pushy.socket.write(Buffer.alloc(1 << 20), resolve))
  }
  assert.match(pushy.text, /^HTTP\/1.1 413/)
  assert.ok(megabytes < 200)
})

test('while nothing can be stored the queue fills, further uploads get 503, and none gets 200', async () => {
  const waiting = []
  const submit = () => new Promise((resolve) => waiting.push(resolve))
  const collector = new Collector({ maxBodyBytes: 1 << 20, submit, now: () => 0, stored() {}, refused() {} })
  const server = createServer((request, response) => collector.take(request, response)).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const send = () => ask(`http://127.0.0.1:${server.address().port}`, submitPath(), { body: Buffer.alloc(1 << 20) })
  const answers = []
  const all = Array.from({ length: 80 }, async () => answers.push(await send()))
  await eventually('each is queued or refused', () => waiting.length + answers.length === 80)
  assert.ok(waiting.length <= 64)
  assert.ok(answers.every(({ status, headers }) => status === 503 && headers['retry-after'] > 0))

  const queued = waiting.length
  for (const resolve of waiting.splice(0)) resolve()
  await Promise.all(all)
  assert.is(answers.filter(({ status }) => status === 200).length, queued)
  const afterwards = send()
  ;(await eventually('there is room again', () => waiting[0]))()
  assert.is((await afterwards).status, 200)
  server.close().closeAllConnections()
})

const data = realData('the recorded uploads of a real Firefox')
if (data) {
  test('the recorded uploads of a real Firefox count, and its add-on shows', async () => {
    const before = await serve.caughtUp()
    const lines = readFileSync(join(data, 'firefox-153/requests.ndjson'), 'utf8').trim().split('\n')
    const requests = lines.map((line) => JSON.parse(line))
    for (const { attributeMap, payload } of requests) {
      const { status } = await serve.ask(`${attributeMap.uri}?${attributeMap.args}`, {
        body: Buffer.from(payload, 'base64'),
      })
      assert.is(status, 200)
    }
    const mains = requests.filter(({ attributeMap }) => attributeMap.uri.includes('/main/')).length
    const after = await serve.caughtUp()
    assert.equal([after.accepted - before.accepted, after.ignored - before.ignored], [mains, requests.length - mains])
    assert.match((await serve.ask('/api/tables/client-profiles')).text, 'uBlock0@raymondhill.net')
    assert.match(JSON.stringify(await serve.json('/api/views/addons?search=ublock')), 'uBlock Origin')
  })
}

test.run()
