import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { run } from '../../src/run.js'
import { readState } from '../../src/runtime/embedded/read-state.js'
import { restoreState } from '../../src/runtime/embedded/restore.js'
import { packageFile } from '../../src/util/files.js'
import { pingmill } from '../support/cli.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { digestsUnder, formerTableDigests, linesFile, manifestOf, tableDigests } from '../support/outputs.js'
import { backUp, failureOf, inFlightIn, newPlace, opened, restore } from './support.js'

const fixture = (name) => packageFile(`test/fixtures/format-1/${name}`)
const copyOf = (folder, to = newPlace('copy')) => {
  cpSync(folder, to, { recursive: true })
  return to
}
const runOn = (state, inputs, out = newPlace('out'), more = {}) =>
  run({ inputs, out, state, minInstalls: 1, ...more }).then((result) => ({ ...result, out }))

async function assertAsOneRun({ out, total }, inputs, digestsOf = tableDigests) {
  const whole = await runOn(undefined, inputs)
  assert.ok(Object.keys(tableDigests(out)).length > 0)
  assert.equal([digestsOf(out), total], [digestsOf(whole.out), whole.total])
}

const pings = ['ann', 'bob', 'cy'].flatMap((client) =>
  ['02', '03', '10'].map((day) => mainPing(`2017-01-${day}`, { client, addons: [`${client}@x`, 'all@x'] })),
)
const first = linesFile([...pings, deletionRequest('2017-01-11', 'cy')])
const [state, out] = [newPlace('state'), newPlace('out')]
await runOn(state, [first], out, { retention: 90 })
const backup = await backUp(state)

test('a restored state knows its inputs, documents, deleted client, revisions and retention', async () => {
  const restored = await restore(backup)
  const again = await runOn(restored, [first])
  assert.equal([again.read, manifestOf(again.out)], [0, manifestOf(out)])

  const later = linesFile([pings[0], mainPing('2017-01-12', { client: 'cy' }), deletionRequest('2017-01-13', 'ann')])
  const result = await runOn(restored, [later])
  assert.equal([result.accepted, result.duplicates, result.ignored], [1, 1, 1])
  await assertAsOneRun(result, [first, later])
  const corrected = manifestOf(result.out).files.find(({ path }) => /addon_aggregates.*20170102/.test(path))
  assert.is(corrected.revision, 2)
  const retention = await readState(restored, [], async ({ control }) => control.all('settings').get('retention'))
  assert.equal(retention, { days: 90 })
})

test('of a deleted client, a backup holds only the mark', async () => {
  const keys = []
  for await (const entries of (await opened(backup)).entries) keys.push(...entries.map(([key]) => key.split('\u0000')))
  assert.equal(
    keys.filter((parts) => parts.some((part) => part === 'cy' || part === 'cy@x')),
    [['c', 'cy']],
  )
})

test('a shuffle log of format 1 that was partly folded goes through two backups, and is folded once', async () => {
  const original = copyOf(fixture('state-with-backlog'))
  const second = await backUp(await restore(await backUp(original)))
  assert.ok((await inFlightIn(second)).blocks > 0)
  assert.equal(digestsUnder(original), digestsUnder(fixture('state-with-backlog')))
  const result = await runOn(await restore(second), [fixture('later.ndjson.gz')])
  await assertAsOneRun(result, [fixture('stored.ndjson.gz'), fixture('later.ndjson.gz')], formerTableDigests)
})

test('a service of format 1 comes back with the upload that it had not read', async () => {
  const [to, restored, out] = [newPlace('backup'), newPlace('state'), newPlace('out')]
  const flags = ['--retention', 'unlimited', '--min-installs', 1, '--port', 0, '--no-train', '--until-caught-up']
  for (const words of [
    ['backup', '--state', copyOf(fixture('state')), '--to', to],
    ['restore', to, '--state', restored],
    ['serve', '--state', restored, '--out', out, ...flags],
  ]) {
    const { status, stderr } = await pingmill(words)
    assert.is(status, 0, stderr)
  }
  assert.ok((await inFlightIn(to)).uploadBytes > 0)
  const whole = await runOn(undefined, [fixture('stored.ndjson.gz'), fixture('state/spool')])
  assert.equal(formerTableDigests(out), formerTableDigests(whole.out))
})

test('any damage to a backup is refused before the state folder is made', async () => {
  const edited = (change) => (path) => writeFileSync(path, change(readFileSync(path)))
  const flip = edited((bytes) => bytes.fill(bytes[40] ^ 1, 40, 41))
  const inIndex = (change) => edited((bytes) => JSON.stringify(change(JSON.parse(bytes))))
  const cases = [
    ...['head-000001.lz4', 'entries-000001.lz4'].flatMap((name) => [
      [name, flip, `${name} fails its checksum`],
      [name, (path) => truncateSync(path, 50), `${name} has 50 bytes`],
      [name, rmSync, `${name} is missing`],
    ]),
    ['backup.json', rmSync, 'has no backup.json'],
    ['backup.json', (path) => truncateSync(path, 50), 'is not JSON'],
    ['backup.json', inIndex(() => null), 'backup.json fails its checksum'],
    [
      'backup.json',
      inIndex((index) => ({ ...index, parts: index.parts.slice(0, 1) })),
      'backup.json fails its checksum',
    ],
    ['backup.json', inIndex((index) => ({ ...index, format: 2 })), 'has format 2, and this pingmill reads format 1'],
  ]
  for (const [name, damage, message] of cases) {
    const [copy, target] = [copyOf(backup), newPlace('state')]
    damage(join(copy, name))
    assert.match(await failureOf(restore(copy, target)), message)
    assert.not.ok(existsSync(target))
  }
})

test('a restore refuses a folder that is not empty, and a backup a place that has one', async () => {
  const other = newPlace('other')
  mkdirSync(other)
  writeFileSync(join(other, 'notes.txt'), 'mine')
  for (const target of [state, other]) {
    const before = digestsUnder(target)
    assert.match(await failureOf(restore(backup, target)), 'is not empty')
    assert.equal(digestsUnder(target), before)
  }
  const before = digestsUnder(backup)
  assert.match(await failureOf(backUp(state, backup)), 'holds a backup already')
  assert.equal(digestsUnder(backup), before)
})

test('a backup replaces all that an unfinished one left', async () => {
  const place = copyOf(backup)
  rmSync(join(place, 'backup.json'))
  for (const name of ['entries-000002.lz4', 'entries-000003.lz4', 'uploads-000001.lz4'])
    writeFileSync(join(place, name), 'old')
  await backUp(state, place)
  assert.equal(readdirSync(place), readdirSync(backup))
})

test('nothing opens a state whose restore was cut short, until the same backup is restored again', async () => {
  const target = newPlace('state')
  const failing = { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(new Error('cut short')) }) }
  assert.is(await failureOf(restoreState(target, { ...(await opened(backup)), parcels: failing })), 'cut short')
  for (const use of [() => runOn(target, [first]), () => backUp(target)])
    assert.match(await failureOf(use()), 'run "pingmill restore" again')
  assert.match(await failureOf(restore(await backUp(state), target)), 'holds a part of another backup')
  await restore(backup, target)
  await assertAsOneRun(await runOn(target, [first]), [first])
})

test.run()
