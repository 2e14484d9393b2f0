// Glean's own SDKs send to a collector on loopback.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import { join } from 'node:path'
import { build } from 'esbuild'
import { chromium } from 'playwright-core'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../../src/util/files.js'
import { startServe } from '../http/support.js'
import { chromiumPath } from '../support/chromium.js'
import { eventually } from '../support/eventually.js'
import { hasPython, python } from '../support/python.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'

const WHAT = "Glean's SDKs"
if (!available(chromiumPath, WHAT, 'chromium is not installed')) process.exit()
if (!available(hasPython('glean'), WHAT, 'pip install glean-sdk')) process.exit()

const serve = await startServe(['--no-train'])
const servers = []
/** The method, the type of ping and the status of each request that went through the proxy. */
const proxied = []

async function listening(server) {
  servers.push(server)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `127.0.0.1:${server.address().port}`
}

/** The web SDK takes only an HTTPS address. */
async function startProxy() {
  const pem = join(scratch(), 'proxy.pem')
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1'.split(' ')
  execFileSync('openssl', [...request, '-keyout', pem, '-out', `${pem}.crt`], { stdio: 'ignore' })
  const proxy = https.createServer({ key: readFileSync(pem), cert: readFileSync(`${pem}.crt`) }, (asked, answer) => {
    const { method, url, headers } = asked
    const onward = http.request(serve.url, { method, path: url, headers }, (response) => {
      proxied.push(`${method} ${url.split('/')[3]} ${response.statusCode}`)
      response.pipe(answer.writeHead(response.statusCode, response.headers))
    })
    asked.pipe(onward)
  })
  return `https://${await listening(proxy)}`
}

async function startSite() {
  const { outputFiles } = await build({
    entryPoints: [packageFile('test/glean/sdks/app.js')],
    bundle: true,
    write: false,
  })
  const site = http.createServer(({ url }, response) => {
    if (url === '/app.js') response.end(outputFiles[0].text)
    else response.writeHead(200, { 'content-type': 'text/html' }).end('<script src="/app.js"></script>')
  })
  return `http://${await listening(site)}`
}

const [serverEndpoint, site] = [await startProxy(), await startSite()]
const browser = await chromium.launch({
  executablePath: chromiumPath,
  args: ['--ignore-certificate-errors', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
})
test.after(async () => {
  await Promise.all([browser.close(), serve.stop()])
  for (const server of servers) server.close()
})

const uploads = (type) => proxied.filter((request) => request === `POST ${type} 200`).length

/** A new user, once the events have been uploaded. The SDK sends each in a ping of its own. */
async function visit(options) {
  const [page, before] = [await browser.newPage(), uploads('events')]
  await page.goto(site)
  await page.evaluate((given) => globalThis.useApp(given), { serverEndpoint, ...options })
  await eventually('the events are uploaded', () => uploads('events') >= before + options.likes)
  return page
}

/** What the tables say of an application: its users and active users of the last 28 days, and how often an event came. */
async function usageOf(app, event) {
  const rowsOf = async (table) => (await serve.json(`/api/tables/${table}`)).rows.filter(({ key }) => key.app === app)
  const { key, value } = (await rowsOf('active-users')).at(-1)
  const events = (await rowsOf('events')).filter(({ key }) => `${key.category}.${key.name}` === event)
  const count = events.reduce((sum, { value }) => sum + value.n_events, 0)
  return { channel: key.channel, version: key.version, users: value.monthly_users, active: value.mau, events: count }
}

test('a page of another origin uploads with the web SDK, by beacon and after a preflight', async () => {
  await visit({ likes: 2 })
  assert.equal(proxied, ['POST events 200', 'POST events 200'])
  // A tag is a header, which no beacon can have.
  await visit({ likes: 1, tags: ['trial'] })
  assert.equal(proxied.slice(2), ['OPTIONS events 204', 'POST events 200'])
  await visit({ likes: 1, tags: ['automation'] })
  await (await visit({ likes: 1 })).evaluate(() => globalThis.optOut())
  await eventually('the deletion request is uploaded', () => uploads('deletion-request'))

  const { read, duplicates, rejected, ignoredBy, refusedUploads } = await serve.caughtUp()
  assert.equal([read, duplicates, rejected, ignoredBy['tagged automation'], refusedUploads], [6, 0, 0, 1, {}])
  const usage = { channel: 'stable', version: '2', users: 2, active: 2, events: 3 }
  assert.equal(await usageOf('org-example-web-app', 'page.liked'), usage)
})

test('an application uploads with the Python SDK', async () => {
  async function usersAfterSession(folder, ...flags) {
    await python(packageFile('test/glean/sdks/app.py'), serve.url, folder, ...flags)
    const { rejected, refusedUploads } = await serve.caughtUp()
    assert.equal([rejected, refusedUploads], [0, {}])
    return (await usageOf('org-example-snake', 'file.saved')).users
  }
  const leaving = scratch()
  assert.is(await usersAfterSession(scratch()), 1)
  assert.is(await usersAfterSession(leaving), 2)
  assert.is(await usersAfterSession(leaving, '--opted-out'), 1, 'the deletion request')
  process.env.GLEAN_SOURCE_TAGS = 'automation'
  assert.is(await usersAfterSession(scratch()), 1, 'the tag')
  const usage = { channel: 'unknown', version: '1', users: 1, active: 1, events: 2 }
  assert.equal(await usageOf('org-example-snake', 'file.saved'), usage)
})

test('the dashboard shows the users and events of each application', async () => {
  const page = await browser.newPage()
  const figures = (title) => page.locator(`[aria-label="${title}"] tbody tr > :nth-child(2)`).allTextContents()
  for (const [app, users, event] of [
    ['org-example-web-app', '2', 'page · liked'],
    ['org-example-snake', '1', 'file · saved'],
  ]) {
    await page.goto(`${serve.url}/?built-in.app=${app}`)
    await eventually(`${app} has its users`, async () => (await figures('Monthly active users')).at(-1) === users)
    await page.locator('#app-events .legend bdi', { hasText: event }).first().waitFor()
  }
})

test.run()
