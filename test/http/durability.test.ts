import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { pingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { entriesOfState, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'
import { freshPing, startServe } from './support.js'

const CLIENTS = 40
const pingNumbered = (number) =>
  freshPing({ client: `client-${number % CLIENTS}`, length: 1, addons: [`addon-${number % 7}`] })

/** Each ping is a second long, so a client's seconds say how often its pings were counted. */
async function assertCountedOnce(serve, answered) {
  await serve.caughtUp()
  const counted = new Set()
  for (let client = 0; client < CLIENTS; client++) {
    const { documents = [], tables = {} } = await serve.json(`/api/clients/client-${client}`)
    for (const { document_id } of documents) counted.add(Number(document_id))
    assert.is(
      (tables['client-weeks'] ?? []).reduce((sum, { value }) => sum + value.seconds, 0),
      documents.length,
    )
  }
  assert.equal(
    answered.filter((number) => !counted.has(number)),
    [],
  )
  const { read, accepted } = await serve.caughtUp()
  assert.equal([read, accepted], [counted.size, counted.size])
  return counted
}

test('after SIGKILL under load each ping that got 200 counts once, and run on the spool gives the same files', async () => {
  const folder = scratch()
  const answered = []
  let sent = 0
  for (const killAfter of [150, 1200, 600]) {
    const serve = await startServe([], { folder })
    const goal = answered.length + killAfter
    const sender = async () => {
      while (sent < 20_000) {
        const id = sent++
        const { status } = await serve.upload(pingNumbered(id), { id }).catch(() => ({ status: 0 }))
        if (status !== 200) return
        if (answered.push(id) === goal) serve.child.kill('SIGKILL')
      }
    }
    await Promise.all(Array.from({ length: 32 }, sender))
    assert.ok(answered.length >= goal)
    await serve.stop('SIGKILL')
  }
  const serve = await startServe([], { folder })
  await assertCountedOnce(serve, answered)
  await serve.stop()

  const rerun = join(folder, 'rerun')
  const flushed = await pingmill([
    'serve',
    '--state',
    serve.state,
    '--out',
    serve.out,
    '--port',
    0,
    '--until-caught-up',
  ])
  const ran = await pingmill(['run', join(serve.state, 'spool'), '--out', rerun])
  assert.equal([flushed.status, ran.status], [0, 0], flushed.stderr + ran.stderr)
  assert.ok(Object.keys(tableDigests(rerun)).length >= 5)
  assert.equal(tableDigests(serve.out), tableDigests(rerun))
})

test('SIGTERM commits what was stored, and exits with 0', async () => {
  const serve = await startServe()
  await serve.upload(freshPing({ client: 'last-one-in' }))
  assert.is((await serve.stop()).status, 0)
  assert.ok((await entriesOfState(serve.state)).some(([key]) => key.includes('last-one-in')))
})

if (
  available(spawnSync('prlimit', ['--version']).status === 0, 'the test of a full disk', 'prlimit is not installed')
) {
  test('when no file can grow uploads get 503, and all goes on once there is room', async () => {
    const serve = await startServe()
    const limitFiles = (size) =>
      assert.is(spawnSync('prlimit', [`--pid=${serve.child.pid}`, `--fsize=${size}:`]).status, 0)
    const [answered, refused] = [[], []]
    const send = async (id) => {
      const { status, headers } = await serve.upload(pingNumbered(id), { id })
      assert.ok(status === 200 || (status === 503 && headers['retry-after'] > 0))
      ;(status === 200 ? answered : refused).push(id)
    }

    // Low enough that the store's log passes it too.
    limitFiles(6000)
    for (let id = 0; id < 30; id++) await send(id)
    assert.ok(answered.length > 0 && refused.length > 0)
    assert.is((await serve.ask('/__heartbeat__')).status, 503)
    await eventually('the store fails', async () => /the state in/.test((await serve.json('/api/status')).problems))

    limitFiles('unlimited')
    await eventually('it is ready', async () => (await serve.ask('/__heartbeat__')).status === 200)
    assert.is((await assertCountedOnce(serve, answered)).size, answered.length)
    for (const id of refused.splice(0)) await send(id)
    assert.is((await assertCountedOnce(serve, answered)).size, 30)

    await serve.stop('SIGKILL')
    const restarted = await startServe([], { folder: serve.folder })
    assert.is((await assertCountedOnce(restarted, answered)).size, 30)
    await restarted.stop()
  })
}

test.run()
