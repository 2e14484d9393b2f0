import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { field } from '../../src/api/index.js'
import { BlockEncoder } from '../../src/decode/block-encoder.js'
import { blockSchemaOf, sectionsAcross } from '../../src/decode/block-schema.js'
import { DecodedPing } from '../../src/decode/decoded-ping.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { withChecksum } from '../../src/sources/spool/spool-checks.js'
import { Findings } from '../../src/tasks/findings.js'
import { freshPing, startServe } from '../http/support.js'
import { folderWith } from '../sources/reading.js'
import { pingmill } from '../support/cli.js'
import { deletionRequest, extension, mainPing } from '../support/main-pings.js'
import { linesFile, manifestOf } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { runOver } from './support.js'

const DAY = '2017-01-02'
const GOOD = `${JSON.stringify(mainPing(DAY))}\n`
const recordsOf = (pings) => pings.map((ping) => ({ bytes: Buffer.from(JSON.stringify(ping)) }))

test('a job that recognises no ping fails and describes the first record, also when run again on its state', async () => {
  const event = { type: 'PushEvent', id: '1', 'x\u001b': { secret: 1 } }
  const [input, state] = [linesFile([event, { level: 'info' }]), scratch()]
  for (const _time of [1, 2]) {
    const { errors } = await runOver(input, { state })
    assert.is(errors.length, 1)
    assert.match(errors[0], `the first, at ${input}:1, is a JSON object with the keys "type", "id", "x?"; `)
  }
  assert.match((await runOver(['{"cut off', '[1'])).errors[0], /:1, is not a JSON object, and begins "{\\"cut off"$/)
})

test('pings that no table reads do not fail a job, and other objects among them are described', async () => {
  const { errors, unrecognised } = await runOver([mainPing(DAY, { type: 'crash' }), { level: 'info' }, {}])
  assert.equal(errors, [])
  assert.match(unrecognised, /^2 JSON objects .*:2, is a JSON object with the keys "level"$/)
})

test('every skipped file is in the result and the summary, and one that may hold pings fails the job', async () => {
  const files = { 'a.ndjson': GOOD, 'b.png': Buffer.from('\x89PNG\r\n', 'latin1') }
  const harmless = await pingmill(['run', folderWith(files), '--out', scratch()])
  assert.is(harmless.status, 0)
  assert.match(harmless.stdout, /Skipped 1 file:\n.*b.png seems to be a PNG image/)

  const [folder, state] = [folderWith({ ...files, 'c.zip': 'PK\x03\x04', 'd.bz2': 'BZh9' }), scratch()]
  for (const _time of [1, 2]) {
    const { skipped, errors, total } = await runOver(folder, { state })
    assert.equal(
      skipped.map(({ file }) => file),
      ['b.png', 'c.zip', 'd.bz2'].map((name) => join(folder, name)),
    )
    assert.equal([total.accepted, errors.length], [1, 2])
    assert.match(errors[0], 'c.zip was not read as pings: it seems to be a zip archive')
  }
})

test('a field that has a wrong type in most pings is reported, at any depth', async () => {
  const pings = [0, 1, 2].map((n) => {
    const addons = { a: extension({ userDisabled: 'no' }), b: extension({ userDisabled: 'no', isSystem: null }) }
    const ping = mainPing(DAY, { client: `${n}`, addons, locale: n === 0 ? 7 : 'de', length: n > 0 ? true : 60 })
    return { ...ping, environment: { ...ping.environment, profile: [1], partner: {} } }
  })
  const { wrongTypes } = await runOver(pings)
  assert.equal(wrongTypes.map(({ path, found, pings, of }) => `${path} ${found} ${pings}/${of}`).sort(), [
    'environment.addons.activeAddons.*.userDisabled a string 3/3',
    'environment.profile an array 3/3',
    'payload.info.subsessionLength a boolean 2/3',
  ])
  const input = linesFile([0, 1, 2].map(() => mainPing(DAY, { addons: 'none' })))
  const { status, stdout } = await pingmill(['run', input, '--out', scratch()])
  assert.is(status, 0)
  assert.match(stdout, 'environment.addons.activeAddons was a string in 3 of 3 pings')
})

test('a wrong type that begins late in a long stream is counted closely, and is forgotten once it has ended', () => {
  const encoder = new BlockEncoder([{ reads: [{ type: 'main' }], fields: { n: field.integer('n') } }], DEFAULT_LIMITS)
  const findings = new Findings()
  const feed = (count, n) => {
    const [record] = recordsOf([{ type: 'main', clientId: 'c', id: 'd', creationDate: '2017-01-02T00:00Z', n }])
    for (let fed = 0; fed < count; fed += 1000)
      for (const batch of encoder.encodeAll(Array(1000).fill(record), {})) findings.add(batch)
  }
  feed(30_000, 1)
  feed(11_000, 'x')
  assert.equal(findings.mistyped, [])
  const [{ pings, of }] = findings.mistypedLately
  assert.ok(of === 11_000 && pings > 10_880 && pings <= of, `${pings} of ${of}`)
  feed(9000, 1)
  assert.equal(findings.mistypedLately, [])
})

test('a service shows what it ignored and what it did not understand', async () => {
  const serve = await startServe(['--no-train'])
  try {
    await serve.upload('{"message":1}')
    assert.equal((await serve.caughtUp()).problemKinds, ['no-pings'])
    await serve.upload(freshPing({ app: 'Thunderbird' }))
    await serve.upload(freshPing({ addons: 'none' }))
    const { ignoredBy, problems, problemKinds } = await serve.caughtUp()
    assert.equal([ignoredBy, problemKinds], [{ 'no type': 1, 'main from Thunderbird': 1 }, ['wrong-type']])
    assert.match(problems[0], 'activeAddons was a string in 1 of 1 pings')
  } finally {
    await serve.stop()
  }
})

test('a service that has accepted nothing reads its spool again for another --app', async () => {
  const first = await startServe(['--no-train'])
  await first.upload(freshPing({ app: 'Thunderbird' }))
  await first.caughtUp().finally(first.stop)
  const second = await startServe(['--no-train', '--app', 'Thunderbird'], { folder: first.folder })
  assert.is((await second.caughtUp().finally(second.stop)).accepted, 1)
})

test('a run over a spool rejects the lines that have changed, notices those that have gone, and fails', async () => {
  const start = (client) =>
    `{"attributeMap":{},"payload":"${btoa(JSON.stringify({ ...mainPing(DAY, { client, document: 'd' }), id: 'd', creationDate: `${DAY}T00:00Z` }))}"`
  const text = `${start('before checksums')}}\n${['a', 'b', 'c'].map((client) => withChecksum(start(client))).join('')}`
  const folder = folderWith({ [`spool/${DAY}.ndjson`]: text, [`spool-sizes/${DAY}.ndjson.size`]: `${text.length}\n` })
  const file = join(folder, 'spool', `${DAY}.ndjson`)
  const whole = await runOver(file)
  assert.equal([whole.accepted, whole.errors], [4, []])

  // Still a ping, but of another client.
  writeFileSync(file, text.replace(start('a'), start('z')))
  const changed = await runOver(file)
  assert.equal([changed.accepted, changed.rejectedBy], [3, { damaged: 1 }])
  assert.match(changed.errors[0], `1 line of a spool changed on disk, first ${file}:2`)

  writeFileSync(file, text.slice(0, text.lastIndexOf('{"attributeMap"')))
  assert.match((await runOver(file)).errors[0], 'of acknowledged uploads')
})

test('a deletion request from the future closes no window', async () => {
  const { out, accepted } = await runOver([mainPing(DAY), deletionRequest('2099-01-01', 'other')])
  assert.is(accepted, 2)
  assert.equal([...new Set(manifestOf(out).files.map(({ final }) => final))], [false])
})

test('a histogram that was decoded as integers is still read as counts', () => {
  const reader = (each) => [{ name: 'a', reads: [{ type: 'main' }], fields: { h: field.entries('h', each) } }]
  const [{ blocks }] = new BlockEncoder(reader(field.integer()), DEFAULT_LIMITS).encodeAll(
    recordsOf([{ ...mainPing(DAY), h: { 10: 4 } }]),
    {},
  )
  const sections = sectionsAcross(blockSchemaOf(reader(field.integer())), reader(field.count()))
  assert.equal(DecodedPing.allIn(blocks.get(0), sections)[0].viewFor(0).h, [['10', 4]])
})

test.run()
