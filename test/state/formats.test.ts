// What format 1 stored must open, whole, in every later version. The fixtures are never made again.
import { cpSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { bundledSchema } from '../../src/api/schema.js'
import { run } from '../../src/run.js'
import { avroType } from '../../src/state/avro.js'
import { packageFile } from '../../src/util/files.js'
import { pingmill } from '../support/cli.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { formerTableDigests, linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const fixture = (name) => packageFile(`test/fixtures/format-1/${name}`)
const records = readFileSync(fixture('records.ndjson'), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line))
const newOut = () => join(scratch(), 'out')

/** It has read stored.ndjson.gz, and has one upload in its spool that it has not. */
function storedState() {
  const state = join(scratch(), 'state')
  cpSync(fixture('state'), state, { recursive: true })
  return state
}

async function assertEqualsFreshRun(out, inputs) {
  const fresh = newOut()
  const { total } = await run({ inputs, out: fresh, minInstalls: 1 })
  assert.ok(Object.keys(formerTableDigests(out)).some((path) => path.startsWith('android_clients')))
  assert.equal(formerTableDigests(out), formerTableDigests(fresh))
  return total
}

test('a state goes on from where it was: it knows its documents and its deleted client, and can retract', async () => {
  const more = linesFile([mainPing('2017-01-06', { client: 'gone' }), deletionRequest('2017-01-20', 'busy')])
  const inputs = [fixture('stored.ndjson.gz'), fixture('later.ndjson.gz'), more]
  const out = newOut()
  const { total } = await run({ inputs, out, state: storedState(), minInstalls: 1 })
  // A copy, since a file that is named twice is read once.
  const storedAgain = join(scratch(), 'copy.gz')
  cpSync(fixture('stored.ndjson.gz'), storedAgain)
  assert.equal(total, await assertEqualsFreshRun(out, [storedAgain, ...inputs]))
})

for (const [what, last] of [
  ['corrected', mainPing('2017-01-11', { addons: ['late'] })],
  ['retracted', deletionRequest('2017-04-01', 'client')],
]) {
  test(`a profile's long history goes on, and is ${what}`, async () => {
    const [out, fresh, state] = [newOut(), newOut(), join(scratch(), 'state')]
    // It has read long-history.ndjson.
    cpSync(fixture('state-with-long-history'), state, { recursive: true })
    const inputs = [linesFile([mainPing('2017-03-22', { addons: ['new'] })]), linesFile([last])]
    for (const input of inputs) await run({ inputs: [input], out, state, minInstalls: 1 })
    await run({ inputs: [fixture('long-history.ndjson'), ...inputs], out: fresh, minInstalls: 1 })
    assert.is(Object.keys(formerTableDigests(out)).filter((path) => path.endsWith('top10_dict.json')).length, 12)
    assert.equal(formerTableDigests(out), formerTableDigests(fresh))
  })
}

test('a backlog that was partly folded is finished', async () => {
  const [out, state] = [newOut(), join(scratch(), 'state')]
  // It holds the pings of stored.ndjson.gz.
  cpSync(fixture('state-with-backlog'), state, { recursive: true })
  const { total } = await run({ inputs: [fixture('later.ndjson.gz')], out, state, minInstalls: 1 })
  assert.equal(total, await assertEqualsFreshRun(out, [fixture('stored.ndjson.gz'), fixture('later.ndjson.gz')]))
})

test('the service reads its spool', async () => {
  const out = newOut()
  const flags = ['--retention', 'unlimited', '--min-installs', 1, '--port', 0, '--no-train', '--until-caught-up']
  const { status, stderr } = await pingmill(['serve', '--state', storedState(), '--out', out, ...flags])
  assert.is(status, 0, stderr)
  await assertEqualsFreshRun(out, [fixture('stored.ndjson.gz'), fixture('state/spool')])
})

/** Leaves out the fields that have been added to a record since, at any depth. */
function withFieldsOf(former, value) {
  if (!former || !value || typeof value !== 'object') return value
  if (Array.isArray(value)) return value.map((item, index) => withFieldsOf(former[index], item))
  return Object.fromEntries(Object.keys(former).map((field) => [field, withFieldsOf(former[field], value[field])]))
}

test("every schema reads a record of format 1's, and keeps its fields", () => {
  for (const { name, schema, value, bytes } of records) {
    const type = avroType(bundledSchema(name))
    const read = type.fromBuffer(Buffer.from(bytes, 'base64'), type.createResolver(avroType(schema)))
    for (const [field, expected] of Object.entries(value))
      assert.equal(withFieldsOf(expected, JSON.parse(JSON.stringify(read[field]))), expected, `${name}.${field}`)
  }
})

test('every schema has a record among the fixtures', () => {
  const kept = readdirSync(packageFile('test/fixtures'))
    .filter((folder) => folder.startsWith('format-'))
    .flatMap((folder) =>
      readFileSync(packageFile(`test/fixtures/${folder}/records.ndjson`), 'utf8')
        .trim()
        .split('\n'),
    )
    .map((line) => `${JSON.parse(line).name}.avsc`)
  assert.equal(
    readdirSync(packageFile('schemas')).filter((file) => file.endsWith('.avsc') && !kept.includes(file)),
    [],
  )
})

test.run()
