// `send`, `status` and `dead-letters` without Kafka.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { gunzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../../src/util/files.js'
import { pingmill, startPingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { mainPing } from '../support/main-pings.js'
import { filesUnder, linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

/** A collector that gives these answers, and then 200. */
async function withCollector(answers, use) {
  const uploads = []
  const server = createServer(async (request, response) => {
    uploads.push({ path: request.url, headers: request.headers, body: String(gunzipSync(await buffer(request))) })
    response.writeHead(answers.shift() ?? 200, { 'retry-after': '0' }).end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  await use(`http://127.0.0.1:${server.address().port}`, uploads).finally(() => server.close())
}

test('a collector with a token takes what send uploads, and status reads its state as it runs', async () => {
  const state = scratch()
  const service = startPingmill(['serve', '--state', state, '--out', scratch(), '--port', 0, '--token', 'secret'])
  const url = await eventually('it listens', () => /http:\S+/.exec(service.printed.stdout)?.[0])
  const ping = mainPing('2017-01-10')
  const large = { ...mainPing('2017-01-10', { document: 'a/../b?' }), padding: 'x'.repeat(3 << 20) }
  const file = linesFile([ping, ping, large, { ...ping, document_id: null }, { ...ping, type: 'crash' }, '{"cut'])
  const sent = await pingmill(['send', file, '--url', url])
  assert.match(sent.stdout, /^Sent 6 records .* Expect 1 to be rejected/, sent.stderr)

  const { accepted, duplicates, ignored, rejectedBy } = await eventually('all are counted', async () => {
    const status = JSON.parse((await pingmill(['status', '--state', state, '--json'])).stdout)
    return status.read === 6 && status
  })
  assert.equal([accepted, duplicates, ignored, rejectedBy], [2, 1, 1, { 'no-document-id': 1, 'not-json': 1 }])
  service.child.kill('SIGTERM')
  await service.ended
  assert.match((await pingmill(['send', file, '--url', url])).stderr, /cannot send to .*refused/)
})

test('send tries again after a 503, goes on after a 413, and stops at a 404', async () => {
  const file = linesFile(['a', 'b', 'c'].map((document) => mainPing('2017-01-10', { document })))
  await withCollector([503, 503, 200, 413], async (url, uploads) => {
    const { status, stdout } = await pingmill(['send', file, '--url', url, '--country-header', 'X-Geo', '--json'])
    assert.equal(uploads.map(({ path }) => path.split('/')[3]).join(''), 'aaabc')
    assert.is(uploads[0].headers['x-geo'], 'DE')
    assert.equal([status, JSON.parse(stdout).sent, JSON.parse(stdout).notSent], [1, 2, 1])
  })
  await withCollector([404], async (url, uploads) => {
    const { status, stderr } = await pingmill(['send', file, '--url', url])
    assert.equal([status, uploads.length], [1, 1])
    assert.match(stderr, 'check --url')
  })
})

test('send does not hold back a record while its input stays open', () =>
  withCollector([], async (url, uploads) => {
    const child = spawn(process.execPath, [packageFile('dist/cli.cjs'), 'send', '-', '--url', url])
    const lines = Array.from({ length: 200 }, () => `${JSON.stringify(mainPing('2017-01-10'))}\n`)
    child.stdin.write(lines.join(''))
    await eventually('some arrive', () => uploads.length > 0).finally(() => child.stdin.end())
    assert.equal([(await once(child, 'close'))[0], uploads.length], [0, 200])
  }))

test("a folder's letters are listed and shown as plain text, and only whole ones are sent again", async () => {
  const out = scratch()
  const controls = '{"a\u001b[2J\u009b\u202e\rb'
  await pingmill(['run', linesFile([mainPing('2017-01-10'), controls, `{"${'x'.repeat(2 << 20)}`]), '--out', out])
  const letters = (...args) => pingmill(['dead-letters', ...args, '--out', out])
  const texts = await Promise.all([['list'], ['list', '--json'], ['show', 1]].map((args) => letters(...args)))
  for (const { stdout } of texts) {
    assert.match(stdout, '[2J')
    assert.not.match(stdout.replaceAll('\n', ''), /[\p{Cc}\p{Cf}]/u)
  }
  const listed = JSON.parse(texts[1].stdout)
  assert.equal([listed.byReason, listed.letters[0].preview], [{ 'not-json': 2 }, controls])
  assert.match((await letters('show', 9)).stderr, 'there is no dead letter 9')

  await withCollector([], async (url, uploads) => {
    assert.is((await letters('resend', '--url', url)).status, 2)
    const { status, stderr } = await letters('resend', '--reason', 'not-json', '--url', url)
    assert.equal([status, uploads.map(({ body }) => body)], [1, [controls]])
    assert.match(stderr, 'letter 2 is only the start of')
  })
  appendFileSync(join(out, 'dead-letters', filesUnder(join(out, 'dead-letters'))[0]), '{"reason"')
  assert.match((await letters('list')).stderr, /ndjson:3 is not a dead letter/)
})

test.run()
