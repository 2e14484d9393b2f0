import { spawn, spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { GetObjectAclCommand, HeadObjectCommand, ListMultipartUploadsCommand } from '@aws-sdk/client-s3'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { pathPart } from '../../src/api/output-files.js'
import { fetchS3, openDestinations } from '../../src/sinks/destination.js'
import { PingmillError, UsageError } from '../../src/util/errors.js'
import { packageFile } from '../../src/util/files.js'
import { s3Available, startS3 } from '../support/s3.js'
import { scratch } from '../support/scratch.js'
import { ALL, contentsOf, failureOf, pathsIn, SUNDAY, sha256, sinkFor, Words } from './support.js'

const open = async (out, options) => (await openDestinations([out], options))[0]

async function* breakingAfter(bytes) {
  yield Buffer.alloc(bytes)
  throw new Error('the source broke')
}

function behavesAsDestination(kind, newOut) {
  test(`${kind}: a file is put, found, read and removed`, async () => {
    const destination = await open(await newOut())
    await destination.put('a/b/one.txt', ['o', Buffer.from('ne')])
    await destination.put('ab.txt', '')
    assert.is(String(await destination.readBytes('a/b/one.txt')), 'one')
    assert.is((await destination.stat('a/b/one.txt')).bytes, 3)
    assert.equal(await pathsIn(destination), ['a/b/one.txt', 'ab.txt'])
    assert.equal([await destination.stat('a'), await destination.read('a')], [undefined, undefined])
    for (let time = 0; time < 2; time++) await destination.remove('a/b/one.txt')
    assert.equal([await pathsIn(destination), await destination.read('a/b/one.txt')], [['ab.txt'], undefined])
  })

  test(`${kind}: a write that breaks leaves the old file`, async () => {
    const destination = await open(await newOut())
    await destination.put('file', 'old')
    assert.is((await failureOf(destination.put('file', breakingAfter(9 << 20)))).message, 'the source broke')
    assert.is(String(await destination.readBytes('file')), 'old')
  })

  test(`${kind}: a path that would leave is refused, and odd text stays text`, async () => {
    const destination = await open(await newOut())
    for (const path of ['../x', 'a/../../x', '/x', 'a//b', '', '.', 'a\\..\\x', 'a\u0000', 'x'.repeat(256)]) {
      for (const call of ['put', 'read', 'stat', 'remove']) {
        assert.match((await failureOf(destination[call](path, ''))).message, /is refused/)
      }
    }
    const odd = [
      '%2e%2e/x',
      '__proto__/$HOME',
      'a b+c?d#e&f=é📱',
      `k=${pathPart('../..')}/x`,
      `${pathPart('..')}/y`,
    ].sort()
    for (const path of odd) await destination.put(path, path)
    assert.equal(await pathsIn(destination), odd)
    for (const path of odd) assert.is(String(await destination.readBytes(path)), path)
  })
}

behavesAsDestination('folder', scratch)

test('an --out that cannot be a folder is named in one line', async () => {
  const file = join(scratch(), 'file')
  writeFileSync(file, '')
  assert.is((await failureOf(open(file))).message, `cannot write to ${file}: a file of that name is in the way`)
  assert.instance(await failureOf(open('gs://bucket')), UsageError)
})

test('one folder given twice is opened once', async () => {
  const out = scratch()
  assert.is((await openDestinations([out, `${out}/`])).length, 1)
})

/** Node's arguments for a process that runs `code` with `destination` open on `out`. */
const writerArguments = (out, code) => [
  ...['--import', 'tsx', '--input-type=module', '-e'],
  `const { openDestinations } = await import(${JSON.stringify(packageFile('src/sinks/destination.ts'))})
   const [destination] = await openDestinations([${JSON.stringify(out)}])
   ${code}`,
]

test("a killed writer's temporary file is swept at the next start, and a live one's is not", async () => {
  const out = scratch()
  const code = `await destination.draft('big').write(Buffer.alloc(2 << 20)); console.log('writing'); process.stdin.resume()`
  const child = spawn(process.execPath, writerArguments(out, code))
  await once(child.stdout, 'data')
  await open(out)
  assert.is(readdirSync(out).length, 1)
  child.kill('SIGKILL')
  await once(child, 'close')
  await open(out)
  assert.equal(readdirSync(out), [])
})

test('a disk that takes no more leaves the old file and no temporary one', () => {
  const out = scratch()
  writeFileSync(join(out, 'file'), 'old')
  const code = `await destination.put('file', Buffer.alloc(8 << 20)).catch((error) => console.log(error.message))`
  const limited = ['-c', 'ulimit -f 2048; exec "$@"', 'sh', process.execPath, ...writerArguments(out, code)]
  assert.match(String(spawnSync('sh', limited).stdout), /^cannot write .*file: .*too large/)
  assert.equal(contentsOf(out), { file: 'old' })
})

if (s3Available('S3 destinations')) {
  const s3 = await startS3()
  Object.assign(process.env, s3.env)
  test.after(s3.stop)
  behavesAsDestination('S3', async () => `s3://${await s3.bucket()}/some/prefix/`)

  test('S3: a large file goes up in parts with its ACL, and a broken upload is given up', async () => {
    const Bucket = await s3.bucket()
    const destination = await open(`s3://${Bucket}`, { s3Acl: 'public-read' })
    const chunks = Array.from({ length: 6 }, () => randomBytes(3 << 20))
    await destination.put('large', chunks)
    await destination.put('small', 'small')
    assert.ok((await fetchS3(`s3://${Bucket}/large`)).equals(Buffer.concat(chunks)))
    assert.match((await s3.client.send(new HeadObjectCommand({ Bucket, Key: 'large' }))).ETag, /-3"$/)
    for (const Key of ['large', 'small']) {
      const { Grants } = await s3.client.send(new GetObjectAclCommand({ Bucket, Key }))
      assert.ok(Grants.some(({ Grantee, Permission }) => Grantee.URI?.endsWith('AllUsers') && Permission === 'READ'))
    }
    await failureOf(destination.put('broken', breakingAfter(9 << 20)))
    assert.is((await s3.client.send(new ListMultipartUploadsCommand({ Bucket }))).Uploads, undefined)
  })

  test('S3: a large file is verified without a download, and is still written where there is no temporary folder', async () => {
    const destination = await open(`s3://${await s3.bucket()}`)
    const content = randomBytes(9 << 20)
    await destination.put('large', content)
    assert.is((await destination.stat('large')).sha256, sha256(content))
    const { TMPDIR = '' } = process.env
    process.env.TMPDIR = join(scratch(), 'missing')
    await destination.put('diskless', content).finally(() => Object.assign(process.env, { TMPDIR }))
    assert.ok((await destination.readBytes('diskless')).equals(content))
  })

  test('S3: a missing bucket, a missing object and an unknown ACL are each named', async () => {
    const bucket = await s3.bucket()
    assert.is(
      (await failureOf(open('s3://absent/x'))).message,
      'cannot write to s3://absent/x: the bucket does not exist',
    )
    assert.match((await failureOf(fetchS3(`s3://${bucket}/amo.json`))).message, /amo\.json: it does not exist$/)
    assert.match((await failureOf(open(`s3://${bucket}`, { s3Acl: 'open' }))).message, /^--s3-acl takes one of/)
    assert.instance(await failureOf(open('s3://')), UsageError)
  })

  test('S3: a bucket ends up like a folder, and is repaired like one', async () => {
    const source = new Words({ [SUNDAY]: ['a'], [SUNDAY + 1]: ['b'] })
    const { sink, out, destinations } = await sinkFor(source, { outs: [scratch(), `s3://${await s3.bucket()}/p`] })
    const bucket = destinations[1]
    await sink.publish(ALL)
    await bucket.put('daily/20170101/words.csv', 'word\nx\n')
    source.set(SUNDAY + 1, [])
    await sink.publish(ALL)
    const objects = (await pathsIn(bucket)).map(async (path) => [path, String(await bucket.readBytes(path))])
    assert.equal(Object.fromEntries(await Promise.all(objects)), contentsOf(out))
  })

  test('S3: a refusal that gives no reason is reported with its status', async () => {
    const server = createServer((request, response) => response.writeHead(request.method === 'HEAD' ? 403 : 200).end())
    await once(server.listen(0, '127.0.0.1'), 'listening')
    process.env.AWS_ENDPOINT_URL_S3 = `http://127.0.0.1:${server.address().port}`
    try {
      const error = await failureOf((await open('s3://out')).stat('file'))
      assert.is(error.message, 'cannot read s3://out/file: the store answered with HTTP status 403')
    } finally {
      Object.assign(process.env, s3.env)
      server.close()
    }
  })

  test('S3: an endpoint that goes down fails the publish in one line, and is filled when it returns', async () => {
    const first = await startS3()
    Object.assign(process.env, first.env)
    const source = new Words({ [SUNDAY]: ['a'] })
    const { sink, destinations } = await sinkFor(source, { outs: [`s3://${await first.bucket('out')}`] })
    Object.assign(process.env, s3.env)
    await first.stop()
    const error = await failureOf(sink.publish(ALL))
    const second = await startS3({ port: first.port })
    try {
      assert.instance(error, PingmillError)
      assert.match(error.message, /^cannot read s3:\/\/out\/manifest\.json: the connection was refused[^\n]*$/)
      await second.bucket('out')
      await sink.publish(ALL)
      Object.assign(process.env, second.env)
      assert.equal(await pathsIn(destinations[0]), ['daily/20170101/words.csv', 'manifest.json'])
    } finally {
      Object.assign(process.env, s3.env)
      await second.stop()
    }
  })
}

test.run()
