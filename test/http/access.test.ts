import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { pingmill } from '../support/cli.js'
import { scratch } from '../support/scratch.js'
import { startServe } from './support.js'

const TOKEN = 'correct:horse&battery+'
const HEALTH = ['/__heartbeat__', '/__lbheartbeat__', '/__version__']
const PRIVATE = [
  ...['/', '/metrics', '/files/manifest.json', '/api/status', '/api/%73tatus', '/api/dead-letters', '/api/recommend'],
  ...[
    '/api/tables',
    '/api/tables/churn',
    '/api/clients/a',
    '/api/views/overview',
    '/api/views/cohorts',
    '/api/views/retention',
    '/api/views/addons',
    '/api/views/files',
    '/api/views/tables/churn',
    '/api/views/tables/churn/csv?measure=n_profiles',
  ],
]

const [open, locked] = await Promise.all([startServe(), startServe([], { env: { PINGMILL_TOKEN: TOKEN } })])
test.after(() => Promise.all([open.stop(), locked.stop()]))

const statuses = async (serve, paths, headers = {}) => [
  ...new Set(await Promise.all(paths.map(async (path) => (await serve.ask(path, { headers })).status))),
]

test('any address but loopback is refused without a token, before anything is written', async () => {
  const folder = scratch()
  const { status, stderr } = await pingmill(['serve', '--state', 's', '--out', 'o', '--host', '0.0.0.0'], {
    cwd: folder,
  })
  assert.equal([status, existsSync(join(folder, 's'))], [2, false])
  assert.match(stderr, '--token')
})

test('a port that is taken is named in one line', async () => {
  const flags = ['--state', 's', '--out', 'o', '--port', new URL(open.url).port]
  const { status, stderr } = await pingmill(['serve', ...flags], { cwd: scratch() })
  assert.is(status, 1)
  assert.match(stderr, /^pingmill: cannot listen on 127.0.0.1:\d+: the address is in use; give another/m)
})

test('without a token, nothing can be read under a rebound name or through a proxy', async () => {
  for (const host of ['example.org', '127.0.0.1.example.org:8080', 'localhost.example.org']) {
    assert.equal(await statuses(open, PRIVATE, { host }), [403], host)
  }
  for (const header of [
    { forwarded: 'for=203.0.113.9' },
    { 'x-forwarded-for': '203.0.113.9' },
    { 'x-forwarded-host': 'telemetry.example.org' },
    { 'x-real-ip': '203.0.113.9' },
  ]) {
    assert.equal(await statuses(open, PRIVATE, header), [403], JSON.stringify(header))
  }
  for (const host of ['localhost:8080', '127.0.0.1', '[::1]:80']) {
    assert.equal(await statuses(open, ['/', '/api/status'], { host }), [200], host)
  }
})

test('uploads and the health routes are open to all', async () => {
  const headers = { host: 'telemetry.example.org' }
  for (const serve of [open, locked]) {
    assert.equal(await statuses(serve, HEALTH, headers), [200])
    assert.is((await serve.upload('{}', { headers })).status, 200)
  }
})

test('with a token, all else needs it', async () => {
  for (const headers of [
    {},
    { authorization: 'Bearer wrong' },
    { cookie: `pingmill=${TOKEN}` },
    { cookie: 'pingmill=' },
  ]) {
    assert.equal(await statuses(locked, PRIVATE, headers), [401])
  }
  for (const authorization of [`Bearer ${TOKEN}`, `Basic ${btoa(`anyone:${TOKEN}`)}`]) {
    assert.equal(await statuses(locked, ['/', '/metrics'], { authorization, host: 'telemetry.example.org' }), [200])
  }
})

test('a link with the token signs a browser in, and the token is in no cookie or log', async () => {
  assert.is((await locked.ask('/?token=wrong')).headers['set-cookie'], undefined)
  const { status, headers } = await locked.ask(`/?token=${TOKEN.replace('&', '%26')}`)
  const [cookie] = headers['set-cookie']
  assert.equal([status, headers.location], [303, './'])
  assert.match(cookie, 'HttpOnly')
  assert.equal(await statuses(locked, ['/', '/api/status'], { cookie: `other=1; ${cookie.split(';')[0]}` }), [200])
  assert.not.match(cookie + locked.printed.stderr + locked.printed.stdout, 'horse')
})

test('the cookie is kept from scripts and other sites, and from plain HTTP once it was given over HTTPS', async () => {
  const token = new URLSearchParams({ token: TOKEN }).toString()
  const form = { 'content-type': 'application/x-www-form-urlencoded' }
  const byLink = (headers) => locked.ask(`/?${token}`, { headers })
  const byForm = (headers) => locked.ask('/', { body: token, headers: { ...form, ...headers } })
  const attributesOf = ({ headers }) => headers['set-cookie'][0].split('; ').slice(1).sort()
  const always = ['HttpOnly', `Max-Age=${30 * 86_400}`, 'SameSite=Lax']
  for (const signIn of [byLink, byForm]) {
    assert.equal(attributesOf(await signIn({})), always)
    assert.equal(attributesOf(await signIn({ 'x-forwarded-proto': 'https' })), [...always, 'Secure'])
  }
})

test.run()
