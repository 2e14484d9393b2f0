import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { PutObjectCommand } from '@aws-sdk/client-s3'
import avro from 'avsc'
import { parquetWriteBuffer } from 'hyparquet-writer'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { listInputs, readInputs } from '../../src/sources/files/read-inputs.js'
import { readRecords } from '../../src/sources/files/read-records.js'
import { UsageError } from '../../src/util/errors.js'
import { mainLine, mainReader } from '../decode/records.js'
import { failureOf } from '../sinks/support.js'
import { pingmill } from '../support/cli.js'
import { mainPing } from '../support/main-pings.js'
import { refuse, startMockStore, useAwsSettings } from '../support/mock-store.js'
import { s3Available, startS3 } from '../support/s3.js'
import { scratch } from '../support/scratch.js'
import { folderWith, linesOf, numbered, read } from './reading.js'

const keysAt = async (urls, options) =>
  (await listInputs(urls, options)).map(({ name }) => name.slice('s3://pings/'.length))
const outcomeOf = ({ ids, rejected, problems }) => ({ ids, rejected, problems })
const padded = (ids) => linesOf(ids, { padding: 'x'.repeat(1 << 20) })

const PARQUET = Buffer.from(
  parquetWriteBuffer({ columnData: [{ name: 'message', data: [mainLine('8')], type: 'STRING' }] }),
)
async function avroOf(lines) {
  const schema = { type: 'record', name: 'Row', fields: [{ name: 'message', type: 'string' }] }
  const rows = Readable.from(lines.map((message) => ({ message })))
  return Buffer.concat(await rows.pipe(new avro.streams.BlockEncoder(schema)).toArray())
}

/** With no temporary folder, every object is read as it arrives. */
function withoutDisk(work) {
  const { TMPDIR = '' } = process.env
  process.env.TMPDIR = join(scratch(), 'missing')
  return work().finally(() => Object.assign(process.env, { TMPDIR }))
}

const FORMS = {
  'rows.parquet': PARQUET,
  'rows.avro': await avroOf([mainLine('9')]),
  'a/lines': `${linesOf(['1'])}not json\n`,
  'a.json': `[${mainLine('2')},\n${mainLine('3')}]`,
  'b c+d%20é?.gz': gzipSync(linesOf(['4', '5'])),
  cut: gzipSync(linesOf(['6'])).subarray(0, -4),
  empty: '',
  utf16: Buffer.from(`\ufeff${linesOf(['7'])}`, 'utf16le'),
  _SUCCESS: linesOf(['hidden']),
  '_temporary/0': linesOf(['hidden']),
}

test('a prefix reads as a folder of the same files does, page after page, with or without a disk', async () => {
  const inBucket = Object.entries(FORMS).map(([key, content]) => [`day/${key}`, content])
  await startMockStore({ ...Object.fromEntries(inBucket), 'day/': '', 'day/a/': '', 'day2/x': linesOf(['other']) })
  const local = outcomeOf(await read(folderWith(FORMS)))
  assert.equal([local.ids.toSorted(), local.rejected.length, local.problems.length], [numbered(9, 1), 1, 1])
  assert.equal(outcomeOf(await read('s3://pings/day')), local)
  const diskless = await withoutDisk(() => read('s3://pings/day'))
  assert.equal([diskless.ids, diskless.rejected], [local.ids.filter((id) => id !== '8'), local.rejected])
  assert.match(diskless.problems.at(-1).message, /rows\.parquet.*TMPDIR/)
})

test("an object is listed once, and the run's own files are left out", async () => {
  await startMockStore({ a: 'x', 'amo.json': 'x', 'out/manifest.json': 'x', outside: 'x', '.hidden': 'x' })
  const exclude = ['s3://pings/out/', 's3://pings/amo.json', 'out']
  assert.equal(await keysAt(['s3://pings/outside', 'S3://pings', 's3://pings/.hidden'], { exclude }), [
    'outside',
    'a',
    '.hidden',
  ])
  assert.instance(await failureOf(keysAt(['s3://pings/out'], { exclude })), UsageError)
  assert.is((await failureOf(keysAt(['s3://pings/ou']))).message, 'cannot read s3://pings/ou: it does not exist')
})

test('one object needs no right to list, and a folder says that it lacks one', async () => {
  const store = await startMockStore({ a: 'x', 'folder/b': 'x' })
  store.intercept = ({ key }, response) => key !== 'a' && refuse(response, 403, 'AccessDenied')
  assert.equal(await keysAt(['s3://pings/a']), ['a'])
  assert.match((await failureOf(keysAt(['s3://pings/folder']))).message, 'access is denied')
})

test('a later run downloads only what is new or replaced, and repeats the problems of the rest', async () => {
  const store = await startMockStore({ a: linesOf(['1']), b: linesOf(['2']), cut: FORMS.cut })
  const positions = new Map()
  const { problems } = await read('s3://pings', { positions })
  store.downloads()
  store.objects.set('b', Buffer.from(linesOf(['3']))).set('c', Buffer.from(linesOf(['4'])))
  assert.equal(outcomeOf(await read('s3://pings', { positions })), { ids: ['3', '4'], rejected: [], problems })
  assert.equal(
    store
      .downloads()
      .map(({ key }) => key)
      .sort(),
    ['b', 'c'],
  )
})

test('a large object is resumed where an interrupted run stopped, without downloading its start', async () => {
  const store = await startMockStore({ large: `${padded(numbered(36))}not json\n` })
  const positions = new Map()
  const first = await read('s3://pings/large', { positions, batches: 1 })
  store.downloads()
  const rest = await read('s3://pings/large', { positions })
  assert.equal([...first.ids, ...rest.ids].sort(), numbered(36).sort())
  assert.equal(rest.rejected, [':37 not-json'])
  assert.is(store.downloads().at(-1).offset, Buffer.byteLength(padded(numbered(first.ids.length))))
})

test('copies that wait for the threads take bounded disk, and none is left', async () => {
  const content = Buffer.from(padded(numbered(30)))
  const store = await startMockStore()
  for (const key of numbered(20)) store.objects.set(key, content)
  const copies = () =>
    readdirSync('/proc/self/fd').filter((descriptor) => {
      try {
        return /pingmill-[\da-f-]{36} \(deleted\)/.test(readlinkSync(`/proc/self/fd/${descriptor}`))
      } catch {
        return false
      }
    }).length
  const options = { projections: [mainReader], limits: DEFAULT_LIMITS, threads: 2 }
  for await (const _ of readInputs(await listInputs(['s3://pings']), options)) {
    assert.ok(copies() > 0 && copies() <= 12, `${copies()} copies`)
    break
  }
  assert.is(copies(), 0)
})

test('a download that keeps breaking off goes on where it stopped', async () => {
  const store = await startMockStore({ a: linesOf(numbered(9)) })
  store.breaksAfter = 200
  assert.equal(outcomeOf(await read('s3://pings/a')), { ids: numbered(9), rejected: [], problems: [] })
  assert.ok(store.downloads().some(({ offset }) => offset > 0))
})

test('an object that changes after the listing costs only itself, and a store that refuses stops the run', async () => {
  const store = await startMockStore({ a: linesOf(['1']), b: linesOf(['2']) })
  store.intercept = ({ key }) => void (key === 'a' && store.objects.set('a', Buffer.from(linesOf(['3']))))
  const positions = new Map()
  const { ids, problems } = await read('s3://pings', { positions })
  const message = 'cannot read FILE/a: it was replaced during the run; run again'
  assert.equal([ids, problems], [['2'], [{ kind: 'unreadable', message }]])
  assert.equal((await read('s3://pings', { positions })).ids, ['3'])
  store.intercept = ({ key }, response) => key !== '' && refuse(response, 403, 'AccessDenied')
  assert.match((await failureOf(read('s3://pings'))).message, /^cannot read s3:\/\/pings\/a: access is denied/)
})

test('an object that comes longer or shorter than it is listed is never taken for read', async () => {
  const text = linesOf(numbered(50))
  const store = await startMockStore({ inflated: gzipSync(text), short: text + text })
  store.intercept = ({ key }, response) => key !== '' && response.end(text)
  const positions = new Map()
  const { problems } = await read('s3://pings', { positions })
  assert.equal(
    problems.map(({ kind, message }) => [kind, /\w+ bytes than it lists/.exec(message)?.[0]]),
    [
      ['unreadable', 'more bytes than it lists'],
      ['unreadable', 'fewer bytes than it lists'],
    ],
  )
  store.intercept = () => false
  assert.is((await read('s3://pings', { positions })).ids.length, 150)
})

test('a store that fails in the middle of a compressed object or a table leaves it to the next run', async () => {
  const ids = numbered(20)
  const lines = ids.map((id) => mainLine(id, { padding: randomBytes(8 << 10).toString('hex') }))
  const forms = [gzipSync(lines.join('\n')), await avroOf(lines)]
  for (const content of forms) {
    const store = await startMockStore({ a: content })
    store.breaksAfter = content.length - 100
    store.intercept = ({ offset }, response) => offset > 0 && refuse(response, 403, 'AccessDenied')
    const positions = new Map()
    const failure = await failureOf(withoutDisk(() => read('s3://pings', { positions })))
    assert.match(failure.message, 'cannot read s3://pings/a: access is denied')
    store.intercept = () => false
    const again = await withoutDisk(() => read('s3://pings', { positions }))
    assert.equal([again.ids.sort(), again.rejected, again.problems], [ids.toSorted(), [], []])
  }
})

test('the records that send takes from a bucket name their objects', async () => {
  await startMockStore({ 'a.gz': gzipSync(linesOf(['1', '2'])), b: PARQUET })
  const found = []
  for await (const { origin, bytes } of readRecords(await listInputs(['s3://pings']), DEFAULT_LIMITS)) {
    found.push([origin, String(bytes)])
  }
  assert.equal(found, [
    ['s3://pings/a.gz:1', mainLine('1')],
    ['s3://pings/a.gz:2', mainLine('2')],
    ['s3://pings/b:1', JSON.stringify({ message: mainLine('8') })],
  ])
})

if (s3Available('s3:// inputs')) {
  test('run gives from moto the tables that it gives from a folder, and with --state reads them once', async () => {
    const s3 = await startS3()
    try {
      useAwsSettings(s3.env)
      const Bucket = await s3.bucket()
      const line = (client) => `${JSON.stringify(mainPing('2017-01-10T10:00Z', { client }))}\n`
      const files = { 'in/a b+c%é.gz': gzipSync(line('a')), 'in/d/e': line('b') }
      for (const [Key, Body] of Object.entries(files)) await s3.client.send(new PutObjectCommand({ Bucket, Key, Body }))
      const [out, localOut, state] = [scratch(), scratch(), scratch()]
      const accepted = async (...args) => JSON.parse((await pingmill(['run', ...args, '--json'])).stdout).accepted
      assert.is(await accepted(`s3://${Bucket}/in`, '--out', out, '--state', state), 2)
      const { stdout } = await pingmill(['run', `s3://${Bucket}/in/`, '--out', out, '--state', state, '--json'])
      assert.is(JSON.parse(stdout).read, 0)
      assert.is(await accepted(folderWith(files), '--out', localOut), 2)
      assert.is(...[out, localOut].map((folder) => readFileSync(join(folder, 'manifest.json'), 'utf8')))
    } finally {
      await s3.stop()
    }
  })
}

test.run()
