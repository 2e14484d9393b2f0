import { once } from 'node:events'
import { connect } from 'node:net'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { eventually } from '../support/eventually.js'
import { startServe, submitPath } from './support.js'

const warningsIn = (log) =>
  log
    .split('\n')
    .filter((line) => line.includes('uploads are getting'))
    .map((line) => JSON.parse(line))

/** Sends `text` a byte a character, and waits for the connection to close. */
async function sendRaw({ url }, text) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1')
  await once(socket.resume().end(text, 'latin1'), 'close').catch(() => {})
}

async function withServe(flags, use) {
  const serve = await startServe(flags)
  await use(serve).finally(() => serve.stop())
  return (await serve.ended).stderr
}

test('every refused upload is counted once and logged, also one that misses the route', async () => {
  const counts = { 400: 2, 404: 55, 405: 1, 411: 1, 413: 1 }
  const log = await withServe([], async (serve) => {
    const json = { body: '{', headers: { 'content-type': 'application/json' } }
    const missing = ['/', `/prefix${submitPath()}`, '/api/status', '/%zz', '/submit/x', ...Array(50).fill('/pings')]
    for (const path of missing) assert.is((await serve.ask(path, json)).status, 404, path)
    await serve.ask(`/${submitPath()}`)
    await serve.upload('{}', { headers: { 'transfer-encoding': 'chunked' } })
    await sendRaw(
      serve,
      `POST ${submitPath()} HTTP/1.1\r\nHost: x\r\nContent-Length: 9999999\r\n\r\ntoo large, and cut`,
    )
    await sendRaw(serve, `POST ${submitPath()} HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\ncut`)
    await sendRaw(serve, '\x16\x03\x01 the start of TLS')

    // None of these is a refused upload.
    await sendRaw(serve, '')
    await serve.ask('/favicon.ico')
    assert.is((await serve.upload('{}', { setHost: false })).status, 200)
    assert.is((await serve.upload('{}', { headers: { expect: 'nothing', 'content-length': 2 } })).status, 200)

    assert.equal((await serve.json('/api/status')).refusedUploads, counts)
    const metrics = (await serve.ask('/metrics')).text
    for (const [status, count] of Object.entries(counts)) {
      assert.match(metrics, `pingmill_uploads_total{status="${status}"} ${count}\n`)
    }
    await eventually('the first is logged at once', () => warningsIn(serve.printed.stderr)[0].path === '/', 5000)
  })
  const logged = {}
  for (const { status, uploads } of warningsIn(log)) logged[status] = (logged[status] ?? 0) + uploads
  assert.equal(logged, counts)
  assert.ok(warningsIn(log).length < 15)
})

test("a sender's path is logged as short, printable text without its query", async () => {
  const log = await withServe([], async (serve) => {
    await sendRaw(serve, `POST /"\\%s${'a'.repeat(5000)} HTTP/1.1\r\nHost: x\r\nContent-Length: 0\r\n\r\n`)
    await serve.ask(`${submitPath('id')}?token=secret`)
    // Only some versions of Node read such a path.
    await sendRaw(serve, 'GET /submit/\x9b31m HTTP/1.1\r\nHost: x\r\n\r\n')
  })
  assert.equal(
    warningsIn(log)
      .map(({ path }) => path)
      .slice(0, 2),
    [`/"\\%s${'a'.repeat(195)}`, submitPath('id')],
  )
  assert.is(warningsIn(log).length, 3)
  assert.match(log, /^[ -~\n]*$/)
})

test('a sign-in is no upload, but a ping that is posted to the dashboard is', async () => {
  await withServe(['--token', 'secret'], async (serve) => {
    const post = async (body, type) => (await serve.ask('/', { body, headers: { 'content-type': type } })).status
    assert.is(await post('token=wrong', 'application/x-www-form-urlencoded'), 401)
    assert.is(await post('{}', 'application/json'), 404)
    const { text } = await serve.ask('/api/status', { headers: { authorization: 'Bearer secret' } })
    assert.equal(JSON.parse(text).refusedUploads, { 404: 1 })
  })
})

test.run()
