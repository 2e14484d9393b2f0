import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { rebuildTopology } from '../../src/cli/actions/rebuild.js'
import { profileOfClient } from '../../src/cli/recommender/profiles.js'
import { run } from '../../src/run.js'
import { packageFile } from '../../src/util/files.js'
import { contentsOf } from '../sinks/support.js'
import { pingmill } from '../support/cli.js'
import { addonsPing, baselinePing } from '../support/glean-pings.js'
import { mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const FAMILIES = {
  legacy: [mainPing('2017-01-10', { addons: ['a'] })],
  glean: [baselinePing('2017-01-10'), addonsPing('2017-01-10', ['a'])],
}
const phone = baselinePing('2017-01-10', { app: 'org-mozilla-firefox', client: 'phone' })
const newState = () => join(scratch(), 'state')
const failureOf = (running) =>
  running.then(
    () => 'it ran',
    ({ message }) => message,
  )

async function runOver(pings, options = {}) {
  const notices = []
  const inputs = Array.isArray(pings) ? [linesFile(pings)] : [pings]
  const result = await run({
    inputs,
    out: scratch(),
    minInstalls: 1,
    onNotice: (notice) => notices.push(notice),
    ...options,
  })
  return { ...result, notices, outputs: Object.fromEntries(result.outputs.map((output) => [output.name, output])) }
}

for (const [source, other] of [
  ['legacy', 'glean'],
  ['glean', 'legacy'],
]) {
  test(`a run on ${source} pings says once that it ignored the others, and names the flag`, async () => {
    const about = async (pings) =>
      (await runOver(pings, { source })).notices.filter((notice) => notice.includes('--source'))
    assert.equal(await about([...FAMILIES[source], phone]), [])
    const notices = await about([...FAMILIES.legacy, ...FAMILIES.glean])
    assert.is(notices.length, 1)
    assert.match(notices[0], `give --source ${other}`)
  })

  test(`tables that are empty for want of ${source} pings name the flag, which then works on that state`, async () => {
    const [input, state] = [linesFile(FAMILIES[other]), newState()]
    const { outputs } = await runOver(input, { source, state })
    const again = await runOver(input, { source: other, state })
    for (const name of ['churn', 'locale', 'addon_aggregates', 'addon_okrs']) {
      assert.match(outputs[name].whyEmpty, new RegExp(`^there was no .*; give --source ${other}$`))
      assert.ok(again.outputs[name].rows > 0, name)
    }
  })

  test(`a state that has counted pings with --source ${source} refuses the other, and is unharmed`, async () => {
    for (const pings of [FAMILIES[source], [phone]]) {
      const [input, state] = [linesFile(pings), newState()]
      await runOver(input, { source, state })
      assert.match(await failureOf(runOver(input, { source: other, state })), /same --app and --source .*a new --state/)
      assert.is((await runOver(input, { source, state })).read, 0)
    }
  })
}

test('a state of format 1 is a legacy one, and goes on with Firefox for Android', async () => {
  const state = newState()
  cpSync(packageFile('test/fixtures/format-1/state'), state, { recursive: true })
  assert.match(await failureOf(runOver([phone], { state, source: 'glean' })), '--source')
  const before = await runOver([], { state })
  const after = await runOver([phone], { state })
  const told = ({ notices }) =>
    notices.filter((notice) => /more kinds of ping.*rebuild android-clients/.test(notice)).length
  assert.equal([told(before), told(after)], [1, 0])
  assert.is(after.outputs.android_clients.rows, before.outputs.android_clients.rows + 1)
})

test('a rebuild adds the Android pings that a state of format 1 ignored', async () => {
  const state = newState()
  cpSync(packageFile('test/fixtures/format-1/state'), state, { recursive: true })
  const rows = async () => (await runOver([], { state })).outputs.android_clients.rows
  const before = await rows()
  const ignored = baselinePing('2017-01-05', { app: 'org-mozilla-firefox', client: 'phone' })
  const inputs = [packageFile('test/fixtures/format-1/stored.ndjson.gz'), linesFile([ignored])]
  const rebuild = (name) =>
    rebuildTopology(name, { state, inputs, minInstalls: 1 }, { say() {}, show() {}, showCount() {} })
  await rebuild('active-users')
  const out = scratch()
  await runOver([], { state, out })
  assert.match(Object.values(contentsOf(join(out, 'active_users'))).join(''), '2017-01-05,org-mozilla-firefox,')
  await rebuild('android-clients')
  assert.is(await rows(), before + 1)
})

test('the recommender finds a profile in a state of Glean pings, without the flag', async () => {
  const state = newState()
  await runOver(FAMILIES.glean, { source: 'glean', state })
  assert.equal(
    (await profileOfClient(state, 'client')).addons.map(({ id }) => id),
    ['a'],
  )
})

test('describe shows the pings of the source, and an unknown source is refused', async () => {
  assert.match((await pingmill(['describe', '--source', 'glean'])).stdout, 'Glean addons from firefox-desktop')
  assert.match(await failureOf(runOver([], { source: 'Glean' })), '--source takes legacy or glean')
})

test.run()
