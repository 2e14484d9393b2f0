import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import activeClients from '../../examples/active-clients.js'
import { generate } from '../../src/apps/generate/generate.js'
import { run } from '../../src/run.js'
import { planDrop } from '../../src/runtime/embedded/drop.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { Store } from '../../src/state/store.js'
import { pingmill } from '../support/cli.js'
import { countingTopology } from '../support/counting-topology.js'
import { mainPing } from '../support/main-pings.js'
import { digestsUnder, linesFile, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const { pings, amo, releases } = await generate(scratch(), { clients: 80, seed: 21 })
const fresh = () => ({ inputs: [pings], out: join(scratch(), 'out'), state: join(scratch(), 'state'), minInstalls: 1 })
const refusal = (options) =>
  run(options).then(
    () => 'it ran',
    (error) => error.message,
  )

test('after a change of flags the files are those of a fresh run with the new flags', async () => {
  const kept = fresh()
  await run(kept)
  let flags = {}
  for (const change of [{ releases }, { localeChannels: ['beta', 'release'] }, { amo }, { minInstalls: 12 }]) {
    flags = { ...flags, ...change }
    const [before, anew] = [tableDigests(kept.out), fresh()]
    assert.is((await run({ ...kept, ...flags })).read, 0)
    await run({ ...anew, ...flags })
    assert.not.equal(tableDigests(kept.out), before, Object.keys(change)[0])
    assert.equal(tableDigests(kept.out), tableDigests(anew.out), Object.keys(change)[0])
  }
})

async function noticesOf(options) {
  const notices = []
  await run({ ...options, onNotice: (notice) => notices.push(notice) })
  return notices.filter((notice) => !notice.startsWith('Without')).join('\n')
}

const pingsOf = (day, ...clients) => [linesFile(clients.map((client) => mainPing(day, { client })))]
const seenOn = ({ out }, day) =>
  readFileSync(join(out, `seen/${day}.csv`), 'utf8')
    .trim()
    .split(/\r?\n/)
const keysOf = ({ state }) =>
  readState(state, [], async ({ store }) => {
    const keys = []
    for await (const some of store.scanKeys({ from: '\0', until: '~' })) keys.push(...some)
    return keys.filter((key) => key.includes('seen') && !key.startsWith('ledger'))
  })

test('a plain serve after a run with flags names each, seals nothing, and the flags bring every file back', async () => {
  const options = { ...fresh(), amo, releases, minInstalls: 5 }
  await run(options)
  const before = tableDigests(options.out)
  const served = await pingmill([
    'serve',
    '--state',
    options.state,
    '--out',
    options.out,
    '--port',
    0,
    '--until-caught-up',
  ])
  assert.is(served.status, 0, served.stderr)
  assert.match(served.stderr, /"warn".*--min-installs was 5 at the last start, and is now 2000/)
  for (const flag of ['amo', 'releases'])
    assert.match(served.stderr, new RegExp(`--${flag} was .*digest.*now not given`))
  assert.not.equal(tableDigests(options.out), before)
  assert.is(await readState(options.state, [], async ({ progress }) => progress.sealedThrough), -Infinity)
  await run(options)
  assert.equal(tableDigests(options.out), before)
  assert.is(await noticesOf(options), '')
})

test('an edit of a topology file, or of one that it imports, recomputes its tables and files; a copy does not', async () => {
  const options = { ...fresh(), inputs: pingsOf('2017-01-10', 'a', 'a', 'b') }
  await run({ ...options, topology: [countingTopology()] })
  assert.is(await noticesOf({ ...options, topology: [countingTopology()] }), '')
  for (const [edit, lines] of [
    [{ label: 'new' }, ['label,pings', 'new,3']],
    [{ label: 'new', factor: 2 }, ['label,pings', 'new,6']],
    [{ label: 'new', factor: 2, column: 'n' }, ['label,n', 'new,6']],
  ]) {
    assert.match(await noticesOf({ ...options, topology: [countingTopology(edit)] }), /topology seen was version/)
    assert.equal(seenOn(options, 20170110), lines)
  }
})

test('a topology that is left out is dropped if it holds no state', async () => {
  const options = { ...fresh(), inputs: pingsOf('2017-01-10', 'a') }
  await run({ ...options, topology: [countingTopology({ type: 'crash' })] })
  assert.match(await noticesOf(options), /seen was left out and holds no state/)
  assert.match(await noticesOf({ ...options, topology: [countingTopology()] }), /seen is new to this state/)
})

test('one that holds state must be dropped by name, and can then be added again', async () => {
  const options = { ...fresh(), inputs: pingsOf('2017-01-10', 'a', 'b') }
  const topology = [countingTopology()]
  const drop = (...args) => pingmill(['drop', ...args, '--state', options.state])
  await run({ ...options, topology })
  assert.match(await refusal(options), /holds topology seen.*"pingmill drop seen"/)
  const before = digestsUnder(options.state)
  assert.match(
    (await drop('seen')).stdout,
    /would remove topology seen, with 6 stored records:\n.*seen\n.*seen-clients/,
  )
  assert.match((await drop('sen', '--yes')).stderr, /holds no topology "sen"; it has .*seen/)
  assert.equal(digestsUnder(options.state), before)

  assert.is((await drop('seen', '--yes')).status, 0)
  assert.equal(await keysOf(options), [])
  await run({ ...options, topology, inputs: pingsOf('2017-01-11', 'a') })
  assert.equal([seenOn(options, 20170110)[1], seenOn(options, 20170111)[1]], ['old,2', 'old,1'])
  assert.not.match((await keysOf(options)).join(), '\0b\0')
})

test('a built-in topology that --tables leaves out is refused with that flag, and can be dropped', async () => {
  const options = { ...fresh(), inputs: pingsOf('2017-01-10', 'a') }
  await run({ ...options, tables: ['churn', 'addon-aggregates'] })
  const fewer = { ...options, tables: ['addon-aggregates'] }
  assert.match(await refusal(fewer), /holds topology churn.*--tables.*"pingmill drop churn"/)
  await (await planDrop(options.state, 'churn')).carryOut()
  assert.match(await noticesOf(fewer), /topology churn was version \w+ at the last start, and is now absent/)
})

test('a drop that stops after any write is finished by the next start', async () => {
  const { write } = Store.prototype
  for (let writes = 0, isWhole = false; !isWhole; writes++) {
    const options = { ...fresh(), inputs: pingsOf('2017-01-10', 'a') }
    await run({ ...options, topology: [countingTopology()] })
    let left = writes
    Store.prototype.write = function (...args) {
      return left-- > 0 ? write.apply(this, args) : Promise.reject(new Error('killed'))
    }
    isWhole = await (await planDrop(options.state, 'seen')).carryOut().then(
      () => true,
      () => false,
    )
    Store.prototype.write = write
    assert.ok(writes > 2 || !isWhole)
    assert.is(await refusal(options), 'it ran')
    assert.equal(await keysOf(options), [])
    assert.ok(existsSync(join(options.out, 'seen/20170110.csv')))
  }
})

test('another --app is refused', async () => {
  const options = fresh()
  await run(options)
  assert.match(
    await refusal({ ...options, app: 'Waterfox' }),
    /was built from .*Firefox.* would now read .*Waterfox.*--app/,
  )
})

test('a topology added later says from when it counts, and cannot then be reshaped', async () => {
  const options = fresh()
  await run(options)
  const notices = []
  await run({ ...options, topology: activeClients, onNotice: (notice) => notices.push(notice) })
  assert.match(notices.join('\n'), /daily-active is new to this state.* reach 2017-02-\d\dT.*backfill/)
  const reshaped = [{ ...activeClients[0], state: 'string' }, activeClients[1]]
  assert.match(await refusal({ ...options, topology: reshaped }), /state schema or tables of topology daily-active/)
})

test('state of a newer format is refused untouched', async () => {
  const options = fresh()
  await run(options)
  writeFileSync(join(options.state, 'pingmill-state.json'), '{"format":3,"transport":"embedded"}')
  const before = digestsUnder(options.state)
  assert.match(await refusal(options), /has format 3.*upgrade pingmill/)
  assert.equal(digestsUnder(options.state), before)
})

test("a Kafka instance's state is not taken for an embedded one", async () => {
  const options = fresh()
  mkdirSync(options.state)
  writeFileSync(join(options.state, 'pingmill-state.json'), '{"format":1,"transport":"kafka"}')
  assert.match(await refusal(options), /was made with --brokers/)
})

test.run()
