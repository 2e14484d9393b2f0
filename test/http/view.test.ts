import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { METADATA_KEY } from '../../src/engine/keys.js'
import { metadataCodec, storedMetadata } from '../../src/engine/metadata.js'
import { run } from '../../src/run.js'
import { databaseFolder } from '../../src/runtime/embedded/keys.js'
import { Store } from '../../src/state/store.js'
import { packageFile } from '../../src/util/files.js'
import { pingmill, startPingmill } from '../support/cli.js'
import { countingTopology } from '../support/counting-topology.js'
import { eventually } from '../support/eventually.js'
import { mainPing } from '../support/main-pings.js'
import { digestsUnder, linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { ask, freshPing, submitPath } from './support.js'

/** Asks every kind of question, lets `check` ask its own, and proves that nothing under the folder has changed. */
async function viewing(folder, flags, check) {
  const before = digestsUnder(folder)
  const view = startPingmill(['view', '--state', join(folder, 'state'), '--port', 0, ...flags])
  const url = await eventually('view listens', () => /http:\S+\d/.exec(view.printed.stdout)?.[0] ?? view.child.exitCode)
  assert.type(url, 'string', view.printed.stderr)
  try {
    for (const path of [
      '/',
      '/metrics',
      '/api/views/overview',
      '/api/views/cohorts',
      '/api/views/files',
      '/api/dead-letters',
    ])
      assert.is((await ask(url, path)).status, 200, path)
    assert.is((await ask(url, submitPath(), { body: freshPing() })).status, 503)
    await check(async (path) => JSON.parse((await ask(url, path)).text), view.printed)
  } finally {
    view.child.kill('SIGTERM')
  }
  assert.is((await view.ended).status, 0, view.printed.stderr)
  assert.equal(digestsUnder(folder), before)
}

const folder = scratch()
const [state, out, topology] = [join(folder, 'state'), join(folder, 'out'), countingTopology()]
const inputs = [linesFile(['a', 'b'].map((client) => mainPing('2017-01-10', { client })))]
await run({ inputs, state, out, topology: [topology], localeChannels: ['beta', 'release'], app: 'Firefox' })

test("it answers for a state, its files and a user's topology, and writes nothing", () =>
  viewing(folder, ['--out', out, '--topology', topology], async (json, printed) => {
    assert.equal(
      (await json('/api/tables/seen')).rows.map(({ value }) => value),
      [{ pings: 2 }],
    )
    assert.equal((await json('/api/views/overview')).localeChannels, ['beta', 'release'])
    assert.ok((await json('/files/manifest.json')).files.length > 0)
    assert.match((await json('/api/recommend')).error, 'there is no model yet')
    assert.not.match(printed.stderr, /was .* for the state/)
  }))

test("without a topology's file it shows the other tables, and says what it lacks", () =>
  viewing(folder, [], async (json, printed) => {
    assert.is((await json('/api/status')).accepted, 2)
    assert.match(printed.stderr, /To query topology seen too/)
  }))

test('it has only the tables that the state has, and warns of a recomputation that was cut short', async () => {
  const own = scratch()
  await run({ inputs, state: join(own, 'state'), out: join(own, 'out'), tables: ['churn'] })
  const store = await Store.open(databaseFolder(join(own, 'state')))
  const topologies = (await storedMetadata(store)).topologies.map((entry) => ({ ...entry, settings: null }))
  await store.write([[METADATA_KEY, metadataCodec.encode({ topologies })]])
  await store.close()
  await viewing(own, [], async (json, printed) => {
    assert.equal([...new Set((await json('/api/tables')).tables.map(({ topology }) => topology))], ['churn'])
    assert.match(printed.stderr, 'The tables of churn are only partly recomputed')
  })
})

test('a state of format 1 stays one', () => {
  const old = scratch()
  cpSync(packageFile('test/fixtures/format-1/state'), join(old, 'state'), { recursive: true })
  return viewing(old, [], async (json) => assert.ok((await json('/api/views/tables/addon-okrs')).windows.length > 0))
})

test('a folder with no state, and a topology that is not the stored one, are refused', async () => {
  assert.match((await pingmill(['view', '--state', join(folder, 'none')])).stderr, /holds no state/)
  const other = countingTopology({ type: 'crash' })
  assert.match((await pingmill(['view', '--state', state, '--topology', other])).stderr, /seen was built from/)
})

test.run()
